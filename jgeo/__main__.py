"""`python -m jgeo` is the `jgeo` command."""

from jgeo.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
