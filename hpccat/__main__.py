from hpccat.cli.main import main

raise SystemExit(main())
