"""``python -m mcax`` is the ``mcax`` command."""

import sys

from mcax.cli import main

if __name__ == "__main__":
    sys.exit(main())
