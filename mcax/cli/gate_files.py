"""The files of `mcax discover`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mcax.errors import InputError, notify
from mcax.files import write_table

if TYPE_CHECKING:
    from mcax.gates.gating import Gating

FILES = {
    "gates.png": "the tree",
    "gates.pdf": "the same, for print",
    "gates.json": "the gates, to edit, and for mcax apply and --gates",
    "splits.pdf": "the MCA plot and the scatter behind each split, a page each",
    "populations.csv": "each observation's population",
    "gates.csv": "each population's gate",
    "splits.csv": "each split's evidence",
    "differences.csv": "the pairs that differ most",
    "gates.xml": "the gates as Gating-ML 2.0",
}


def writers_of(gating: "Gating") -> dict[str, Callable[[Path], object]]:
    """Return the function that writes each of `FILES`."""
    from mcax.view.static.figures import save_figure, save_pages

    def write_if_possible(write: Callable[[Path], object], path: Path) -> None:
        try:
            write(path)
        except InputError as error:  # The gates do not fit this format.
            notify(f"{path.name} is not written. {error}")

    parents, tree = list(dict.fromkeys(gating.differences.parent)), gating.plot()
    writers: dict[str, Callable[[Path], object]] = {
        "populations.csv": partial(write_table, gating.labelled),
        "gates.csv": partial(write_table, gating.populations),
        "splits.csv": partial(write_table, gating.splits),
        "differences.csv": partial(write_table, gating.differences),
        "gates.xml": gating.to_gatingml,
        "gates.json": gating.save,
        "gates.png": partial(save_figure, tree),
        "gates.pdf": partial(save_figure, tree),
        "splits.pdf": lambda path: save_pages(
            map(gating.plot, parents) if parents else [tree], path
        ),
    }
    return {name: partial(write_if_possible, writers[name]) for name in FILES}
