"""A tree of gates as Gating-ML 2.0 (Spidlen et al. 2015), in the units of the file that was read.

Each side of a cut is a rectangle gate with one dimension. Cuts are turned back through arcsinh and
log1p, so that the document needs no transformation; compensation is the FCS file's own. Such a gate
holds the values from its `min` up to, but not, its `max`.
"""

import ast
import math
import re
import sys
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from mcax.discovery.tree import Branch, Split
from mcax.errors import InputError, listed, notify
from mcax.preparation.conditions import Condition

_SPACES = {
    "gating": "http://www.isac-net.org/std/Gating-ML/v2.0/gating",
    "data-type": "http://www.isac-net.org/std/Gating-ML/v2.0/datatypes",
}
_CHOOSING = ("drop_observations", "drop_incomplete", "where")
_UNDONE = ("arcsinh", "log1p", "most_variable", "most_detected", "ordered", "log_depth", *_CHOOSING)
_Limit = tuple[str, str, float]  # A column, "min" or "max", and its value.


def document(root: Branch, record: Mapping[str, Any], variables: list[str]) -> bytes:
    """Return the XML of a tree, given its table's provenance and variables."""
    files, steps = record.get("source", {}).get("files", []), record.get("preparation", [])
    channels = _channels(files)
    undone = all(step["step"] in _UNDONE for step in steps)
    if not undone:
        lasting = listed(step["step"] for step in steps if step["step"] not in _UNDONE)
        notify(f"The Gating-ML is in the prepared table's units, since {lasting} cannot be undone.")
    compensated = any(file.get("spillover") == "compensated" for file in files)
    top = ET.Element("gating:Gating-ML", {f"xmlns:{k}": v for k, v in _SPACES.items()})

    def in_file(name: str, value: float, done: list[Any]) -> float:
        for step in (
            reversed(done) if undone and name not in record.get("untransformed", ()) else ()
        ):
            if step["step"] == "arcsinh":
                value = step["cofactor"] * math.sinh(min(max(value, -700), 700))
            elif step["step"] == "log1p":
                value = math.expm1(min(value, 700))
        return value

    def add(name: str, parent: str | None, limits: list[_Limit]) -> None:
        links = {"gating:id": name} | ({"gating:parent_id": parent} if parent else {})
        gate = ET.SubElement(top, "gating:RectangleGate", links)
        for column, end, value in limits:
            facts = {"gating:compensation-ref": "FCS" if compensated else "uncompensated"}
            dimension = ET.SubElement(
                gate, "gating:dimension", facts | {f"gating:{end}": repr(value)}
            )
            channel = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", channels.get(column, column))
            ET.SubElement(dimension, "data-type:fcs-dimension", {"data-type:name": channel})

    above: str | None = None
    for number, (column, end, strict, value, done) in enumerate(
        _earlier_gates(steps, [*channels, *variables]), 1
    ):
        at = in_file(column, value, done)
        at = math.nextafter(at, math.inf) if strict == (end == "min") else at
        add(
            f"where{number}",
            above,
            [(column, end, at)],
        )
        above = f"where{number}"
    if not root.children:
        add(root.name, above, [(variables[0], "min", -sys.float_info.max)])
    for parent in root.parents:
        assert parent.split
        marker = parent.split.marker
        if marker.categories or not (
            marker.name in [*channels, *variables] or (not channels and marker.name.isidentifier())
        ):
            raise InputError(
                f"Gating-ML can only cut a measured channel, and {marker.name!r} is none. Sort by "
                "the variables themselves."
            )
        if parent.split.missing_below is not None:
            notify(f"In Gating-ML, an observation that lacks {marker.name!r} is on neither side.")
        cut = in_file(marker.name, _clear_cut(parent.split), steps)
        for child, end in zip(parent.children, ("max", "min"), strict=True):
            add(child.name, above if parent is root else parent.name, [(marker.name, end, cut)])
    ET.indent(top)
    return ET.tostring(top, "UTF-8", xml_declaration=True) + b"\n"


def _channels(files: list[Any]) -> dict[str, str]:
    """Return each variable's FCS channel. A stain must be on the same one in every file."""
    channels: dict[str, str] = {}
    for name, channel in (item for file in files for item in file.get("channels", {}).items()):
        if channels.setdefault(name, channel) != channel:
            raise InputError(
                f"One Gating-ML file cannot fit these FCS files: {name!r} is on the channel "
                f"{channels[name]!r} in one, and on {channel!r} in another."
            )
    return channels


def _clear_cut(split: Split) -> float:
    """Return the cut, or else the middle of its gap if rounding could carry a value across it."""
    below, above = split.gap
    return (
        split.cut if 0.01 < (split.cut - below) / (above - below) < 0.99 else below / 2 + above / 2
    )


def _earlier_gates(
    steps: list[Any], names: list[str]
) -> Iterator[tuple[str, str, bool, float, list[Any]]]:
    """Yield each limit that `where` set, as `_limits` does, and the steps before it."""
    for place, step in enumerate(steps):
        if step["step"] not in _CHOOSING or step.get("dropped") == 0:
            continue
        try:
            limits = list(_limits(Condition(step["condition"], names, lambda _: None)))
        except (KeyError, ValueError):
            what = step.get("condition", step["step"])
            notify(
                f"The Gating-ML lacks the step {what!r}, which is no rectangle. Apply it to the "
                "observations that passed that step."
            )
            continue
        yield from ((*limit, steps[:place]) for limit in limits)


def _limits(condition: Condition) -> Iterator[tuple[str, str, bool, float]]:
    """Yield (column, end, is strict, value) of comparisons joined by `and`; else raise."""
    whole = condition.parsed()
    is_and = isinstance(whole, ast.BoolOp) and isinstance(whole.op, ast.And)
    for part in whole.values if is_and else [whole]:  # type: ignore[attr-defined]
        if not isinstance(part, ast.Compare):
            raise ValueError
        for operator, (left, right) in zip(
            part.ops, pairwise([part.left, *part.comparators]), strict=True
        ):
            if not isinstance(operator, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise ValueError
            less, strict = (
                isinstance(operator, ast.Lt | ast.LtE),
                isinstance(operator, ast.Lt | ast.Gt),
            )
            named = isinstance(left, ast.Name)
            column, number = (left, right) if named else (right, left)
            end = "max" if less == named else "min"
            yield (
                condition.found[getattr(column, "id", "")],
                end,
                strict,
                float(ast.literal_eval(number)),
            )
