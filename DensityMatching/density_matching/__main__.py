"""`python -m density_matching` is the `density-matching` command."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
