from osysd.cli import main

raise SystemExit(main())
