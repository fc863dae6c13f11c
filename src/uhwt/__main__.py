"""``python -m uhwt``."""

from uhwt.cli import main

raise SystemExit(main())
