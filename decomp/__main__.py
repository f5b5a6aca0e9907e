from decomp.cli.main import main

raise SystemExit(main())
