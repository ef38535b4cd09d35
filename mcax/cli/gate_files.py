"""The files of `mcax discover`: tell an earlier set from a user's own files, and replace it.

A file is known by its content, which also holds for those of mcax 0.2 and for a copied folder.
"""

import csv
import io
import re
import xml.etree.ElementTree as ET
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mcax.errors import FileError, InputError, listed, notify
from mcax.files import replacing_all, write_table

if TYPE_CHECKING:
    from mcax.gating import Gating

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
_POPULATION = re.compile(r"all|P\d+(-P\d+)?")
# Each table's header as a pattern, and the column in which every row names a population.
_TABLES = {
    "populations.csv": (r"observation,population(,.*)?", 1),
    "gates.csv": (r"name,gate,n,share(,phenotype)?", 0),
    "splits.csv": (r"parent,variable,cut,p,kind,stability,label,label_match,below,above", 0),
    "differences.csv": (r"parent,x,y,r_below,r_above,n_below,n_above", 0),
}
_AUTHOR = "mcax discover"
_SIGNED = {"gates.png": b"Author\0%b", "gates.pdf": b"/Author (%b)", "splits.pdf": b"/Author (%b)"}
_UNSIGNED = {"gates.png": b"Software\0Matplotlib", "splits.pdf": b"/Creator (Matplotlib"}
_ONE_RUN = 600  # Seconds within which a run writes all of its files.


def check_replaceable(folder: Path) -> None:
    """Refuse a folder in which one of `FILES` is anything but an earlier output of mcax."""
    present = (folder / name for name in FILES if (folder / name).exists())
    if others := [str(path) for path in present if not _is_ours(path)]:
        raise FileError(
            f"Cannot write the gates over {listed(others)}, which mcax discover did not write, "
            "or which was edited since. Nothing was changed. Choose another folder with -o, or "
            "move what is in the way."
        )


def write_all(gating: "Gating", folder: Path) -> list[str]:
    """Write the files in place of an earlier set, all or none, and return their names."""
    from mcax.view.static.figures import save_figure, save_pages

    parents, tree = list(dict.fromkeys(gating.differences.parent)), gating.plot()
    writers: dict[str, Callable[[Path], object]] = {
        "populations.csv": partial(write_table, gating.labelled),
        "gates.csv": partial(write_table, gating.populations),
        "splits.csv": partial(write_table, gating.splits),
        "differences.csv": partial(write_table, gating.differences),
        "gates.xml": gating.to_gatingml,
        "gates.json": gating.save,
        "gates.png": partial(save_figure, tree, author=_AUTHOR),
        "gates.pdf": partial(save_figure, tree, author=_AUTHOR),
        "splits.pdf": lambda path: save_pages(
            map(gating.plot, parents) if parents else [tree], path, author=_AUTHOR
        ),
    }
    with replacing_all([folder / name for name in FILES]) as temporaries:
        for name, temporary in zip(FILES, temporaries, strict=True):
            try:
                writers[name](temporary)
            except InputError as error:  # The gates do not fit this format.
                notify(f"{name} is not written. {error}")
        check_replaceable(folder)  # The search may have taken long.
    return [name for name in FILES if (folder / name).exists()]


def _is_ours(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        if path.name in _TABLES:
            return _is_our_table(path, *_TABLES[path.name])
        if path.name == "gates.json":
            return _is_unedited(path)
        return _is_our_figure(path) if path.name in _SIGNED else _is_our_gatingml(path)
    except (OSError, ValueError, LookupError, csv.Error, ET.ParseError):
        return False


def _is_unedited(path: Path) -> bool:
    """Tell gates that are still those of the table beside them."""
    from mcax.gating import load_gates

    write_table(load_gates(path).populations[["name", "gate"]], own := io.StringIO())
    with path.with_name("gates.csv").open(encoding="utf-8", newline="") as file:
        return [row[:2] for row in csv.reader(file)] == list(
            csv.reader(io.StringIO(own.getvalue()))
        )


def _is_our_table(path: Path, header: str, column: int) -> bool:
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        is_ours = re.fullmatch(header, ",".join(next(rows, [])), re.DOTALL)
        return bool(is_ours) and all(_POPULATION.fullmatch(row[column]) for row in rows)


def _is_our_gatingml(path: Path) -> bool:
    """Tell rectangles with mcax's names, and none of the additions that other programs make."""
    parts = list(ET.parse(path).getroot())
    has_matrix = parts and parts[0].tag.endswith("}spectrumMatrix")
    gates = parts[1:] if has_matrix and list(parts[0].attrib.values()) == ["spillover"] else parts
    names = (value for gate in gates for key, value in gate.items() if key.endswith("}id"))
    return (
        bool(gates)
        and all(gate.tag.endswith("}RectangleGate") for gate in gates)
        and all(part.tag.endswith("}dimension") for gate in gates for part in gate)
        and all(_POPULATION.fullmatch(name) or re.fullmatch(r"where\d+", name) for name in names)
    )


def _is_our_figure(path: Path) -> bool:
    """Tell a figure by its author. Those of mcax 0.2 have none, and are known by their company."""
    if _is_signed(path):
        return True
    figures, table = [path.with_name(name) for name in _UNSIGNED], path.with_name("gates.csv")
    return (
        path.name in _UNSIGNED
        and _UNSIGNED[path.name] in path.read_bytes()
        and all(figure.is_file() and not _is_signed(figure) for figure in figures)
        and _is_ours(table)
        and abs(path.stat().st_mtime - table.stat().st_mtime) < _ONE_RUN
    )


def _is_signed(figure: Path) -> bool:
    return _SIGNED[figure.name] % _AUTHOR.encode() in figure.read_bytes()
