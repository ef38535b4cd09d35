"""The ``mcax`` command, which ``python -m mcax`` runs too."""

import gc
import sys

from mcax.cli import main


def program() -> int:
    """Run `main` in a process of its own.

    Imports make millions of objects that live to the end. Python would search them for garbage
    again and again, and once more at exit, which costs a fifth of a short run.
    """
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    sys.exit(program())
