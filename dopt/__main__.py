"""`python -m dopt` is the `dopt` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
