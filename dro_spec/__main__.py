"""`python -m dro_spec` is the `drospec` command."""

import sys

from dro_spec.cli import main

if __name__ == "__main__":
    sys.exit(main())
