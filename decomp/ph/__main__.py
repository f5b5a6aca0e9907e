import sys

from decomp.cli.main import main

raise SystemExit(main(["ph", *sys.argv[1:]]))
