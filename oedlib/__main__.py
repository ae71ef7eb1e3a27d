"""`python -m oedlib`."""

from .cli import main

raise SystemExit(main())
