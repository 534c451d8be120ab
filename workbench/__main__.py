from popspec.cli import main

raise SystemExit(main())
