import sys

from decomp.cli.main import main

raise SystemExit(main(["sddp", *sys.argv[1:]]))
