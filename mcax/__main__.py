"""The ``mcax`` command, which ``python -m mcax`` runs too."""

import gc
import sys


def program() -> int:
    """Run `main` in a process of its own.

    Imports make millions of objects that live to the end. Python would search them for garbage
    again and again, and once more at exit, which costs a fifth of a short run.
    """
    gc.set_threshold(100_000)  # New objects between collections. Python's default is 700.
    interrupts: list[int] = []
    try:
        _record_interrupts(interrupts)
        from mcax.cli import main

        return main()
    except (KeyboardInterrupt, Exception) as error:
        # A library that is interrupted while it loads may raise an error of its own instead.
        if not interrupts and not isinstance(error, KeyboardInterrupt):
            raise
        sys.stderr.write("\nmcax: Interrupted.\n")
        return 130  # The shell's convention: 128 + SIGINT.
    finally:
        gc.freeze()


def _record_interrupts(interrupts: list[int]) -> None:
    """Note each Ctrl-C in a list, and from the first on print no traceback."""
    import signal

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        # Compiled modules and finalisers print theirs through these.
        sys.excepthook = lambda *_: None
        sys.unraisablehook = lambda _: None
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A background job has none.
        signal.signal(signal.SIGINT, interrupt)


if __name__ == "__main__":
    sys.exit(program())
