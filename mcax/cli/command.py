"""The parser of one command, with a ``--help`` that fits a screen and a ``--help-all``."""

import argparse
import sys
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

# Help is laid out as argparse does on a terminal of 80 columns.
_WIDTH = 78
_HELP_COLUMN = 24


class Command(argparse.ArgumentParser):
    """The parser that ``add_parser`` makes for each command.

    `handler` runs the command. If there are `main_flags`, ``--help`` lists only those, and
    ``--help-all`` lists every flag. No flag is hidden from argparse, so the manual has them all.
    """

    def __init__(
        self,
        *,
        handler: Callable[[argparse.Namespace], None],
        description: str,
        examples: Sequence[str],
        main_flags: Sequence[str] = (),
        **settings: Any,
    ) -> None:
        # The manual reads this as reStructuredText, in which two colons start a block of code.
        example_block = "Examples::\n\n" + textwrap.indent("\n".join(examples), "  ")
        super().__init__(
            description=f"{textwrap.fill(description, _WIDTH)}\n\n{example_block}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # An abbreviation that works today would break when a later release adds a flag.
            allow_abbrev=False,
            **settings,
        )
        self.main_flags = main_flags
        self.set_defaults(handler=handler, parser=self)
        self.register("type", int, _whole_number)
        self.add_argument("--help-all", action=_PrintAllFlags, nargs=0, help="list every flag")

    @property
    def arguments(self) -> list[argparse.Action]:
        """The positional arguments and flags, in the order in which they were added."""
        return self._actions  # Argparse has no public way to list them.

    def format_help(self, *, all_flags: bool = False) -> str:
        """Return the text of ``--help``, or that of ``--help-all``."""
        if all_flags or not self.main_flags:
            text = super().format_help()
        else:
            by_flag = {flag: action for action in self.arguments for flag in action.option_strings}
            shown = [action for action in self.arguments if not action.option_strings]
            shown += [by_flag[flag] for flag in self.main_flags]
            listing = "\n".join(_help_entry(action) for action in shown)
            text = (
                f"{self.format_usage()}\n{self.description}\n\nMost runs need only these:\n"
                f"{listing}\n\nFor every flag: {self.prog} --help-all\n"
            )
        return text.replace("Examples::\n", "Examples:")


class _PrintAllFlags(argparse.Action):
    """Like ``--help``, this acts at once, so a command's required arguments can be left out."""

    def __call__(self, parser: Any, *_: Any, **__: Any) -> None:
        print(parser.format_help(all_flags=True), end="")
        parser.exit()


def _help_entry(action: argparse.Action) -> str:
    """Return an argument and its help, such as ``--sort NAME...   what to sort by``."""
    values = action.metavar if isinstance(action.metavar, tuple) else [action.metavar or ""]
    label = " ".join([*action.option_strings[:1], *values])
    if action.nargs == "+":
        label += "..."
    text = str(action.help).replace("%%", "%")
    lines = textwrap.wrap(text, _WIDTH - _HELP_COLUMN)
    if len(label) > _HELP_COLUMN - 3:  # It leaves no room beside it.
        lines.insert(0, "")
    return f"  {label}".ljust(_HELP_COLUMN) + ("\n" + " " * _HELP_COLUMN).join(lines)


def _whole_number(text: str) -> int:
    """Read the value of a flag, unless it is too large to compare with a float."""
    if len(text) > sys.float_info.max_10_exp:
        raise argparse.ArgumentTypeError(f"a number of {len(text):,} digits is too large")
    return int(text)
