"""A tree of gates as Gating-ML 2.0, in the units of the file that was read.

Each side of a cut is a rectangle gate with one dimension. Cuts are turned back through arcsinh and
log1p, so that the document needs no transformation. Compensation is the FCS file's own, or a
matrix that the document holds.

A rectangle gate holds the values from its `min` up to, but not, its `max`. Readers may round to
float32, so every bound lies clear of the data's values.
"""

import math
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcax.errors import InputError, listed, notify
from mcax.files import xml_text
from mcax.gates.table_fit import convert
from mcax.gates.tree import Branch
from mcax.preparation.conditions import Condition, Limit

_STANDARD = "http://www.isac-net.org/std/Gating-ML/v2.0"
_NAMESPACES = {"xmlns:gating": f"{_STANDARD}/gating", "xmlns:data-type": f"{_STANDARD}/datatypes"}
_FILTERS = ("drop_poor", "drop_observations", "drop_incomplete", "where")
_SAME_UNITS = ("most_variable", "most_detected", "ordered", "log_depth", *_FILTERS)
_UNDOABLE = ("arcsinh", "log1p", *_SAME_UNITS)
_LARGEST = 1e38  # Any float32 reader can hold it.
_ROUNDING = 1e-6  # Several times what float32 rounds away, as a share of a value.


def document(root: Branch, record: Mapping[str, Any], variables: list[str]) -> bytes:
    """Return the XML of a tree, given its table's provenance and variables."""
    files = record.get("source", {}).get("files", [])
    steps = record.get("preparation", [])
    channels = _channels(files)
    measured = [*channels, *variables]
    lasting = [step["step"] for step in steps if step["step"] not in _UNDOABLE]
    if lasting:
        names = listed(lasting)
        notify(f"The Gating-ML is in the prepared table's units, since {names} cannot be undone.")
    is_compensated = any(file.get("spillover") == "compensated" for file in files)
    xml = ET.Element("gating:Gating-ML", _NAMESPACES)
    spillover = _spillover_to_write(files)
    if spillover:
        _add_spillover(xml, spillover)

    def bound_in_file(column: str, cut: float, gap: tuple[float, float], undo: list[Any]) -> float:
        """Return a cut in the file's units, clear of the values on both sides of its gap."""
        undo = [] if lasting or column in record.get("untransformed", ()) else undo
        return _safe_bound(*(float(convert(value, column, undo)) for value in (cut, *gap)))

    def add_gate(name: str, parent: str | None, column: str, end: str, bound: float) -> None:
        links = {"gating:id": name} | ({"gating:parent_id": parent} if parent else {})
        gate = ET.SubElement(xml, "gating:RectangleGate", links)
        channel = channels.get(column, column)
        matrix = "FCS" if is_compensated and not spillover else "uncompensated"
        if spillover and channel in spillover["channels"]:
            channel, matrix = f"Comp-{channel}", "spillover"
        attributes = {"gating:compensation-ref": matrix, f"gating:{end}": repr(bound)}
        _add_channel(ET.SubElement(gate, "gating:dimension", attributes), channel)

    # 1. The limits of `where` become a chain of gates above the tree.
    outer: str | None = None
    for number, (limit, gap, earlier_steps) in enumerate(_where_limits(record, measured), 1):
        bound = bound_in_file(limit.column, limit.value, gap, earlier_steps)
        add_gate(f"where{number}", outer, limit.column, "min" if limit.is_lower else "max", bound)
        outer = f"where{number}"

    # 2. Each split becomes two gates. A single population gets one that holds everything.
    if not root.children:
        add_gate(root.name, outer, variables[0], "min", -_LARGEST)
    for parent in root.parents:
        assert parent.split
        name = parent.split.marker.name
        # Outside FCS files, any plain name may be a column of the table.
        is_column = name in measured or (not channels and name.isidentifier())
        if parent.split.marker.categories or not is_column:
            raise InputError(
                f"Gating-ML can only cut a measured channel, and {name!r} is not one. Sort by the "
                "variables themselves."
            )
        if parent.split.missing_below is not None:
            notify(f"In Gating-ML, an observation that lacks {name!r} is on neither side.")
        bound = bound_in_file(name, parent.split.cut, parent.split.gap, steps)
        for child, end in zip(parent.children, ("max", "min"), strict=True):
            add_gate(child.name, outer if parent is root else parent.name, name, end, bound)
    ET.indent(xml)
    return ET.tostring(xml, "UTF-8", xml_declaration=True) + b"\n"


def _spillover_to_write(files: list[Any]) -> Mapping[str, Any] | None:
    """Return the applied matrix, unless another program would find each file's in that file."""
    is_nonstandard = any({"file_spillover", "nonstandard_spillover"} <= set(file) for file in files)
    if not is_nonstandard and not any("given_spillover" in file for file in files):
        return None
    applied = [file.get("given_spillover", file.get("file_spillover")) for file in files]
    first = next(filter(None, applied))
    differing = [
        file["name"]
        for file, matrix in zip(files, applied, strict=True)
        if not matrix or any(matrix[part] != first[part] for part in ("channels", "shares"))
    ]
    if differing:
        notify(
            "The Gating-ML holds one spillover matrix, which was not applied to "
            f"{listed(differing)}. There, its gates will not hold the same events."
        )

    # A $COMP may list scatter and time too, which other programs refuse to compensate.
    shares = np.array(first["shares"])
    spills = shares != np.eye(len(shares))
    dyes = np.flatnonzero(spills.any(axis=0) | spills.any(axis=1))
    channels = [first["channels"][dye] for dye in dyes]
    return {"channels": channels, "shares": shares[np.ix_(dyes, dyes)].tolist()}


def _add_spillover(xml: ET.Element, spillover: Mapping[str, Any]) -> None:
    """Add a matrix to the document. A gate on compensated values then names a fluorochrome."""
    xml.set("xmlns:transforms", f"{_STANDARD}/transformations")
    matrix = ET.SubElement(xml, "transforms:spectrumMatrix", {"transforms:id": "spillover"})
    for part, prefix in (("fluorochromes", "Comp-"), ("detectors", "")):
        names = ET.SubElement(matrix, f"transforms:{part}")
        for channel in spillover["channels"]:
            _add_channel(names, prefix + channel)
    for shares in spillover["shares"]:
        spectrum = ET.SubElement(matrix, "transforms:spectrum")
        for share in shares:
            ET.SubElement(spectrum, "transforms:coefficient", {"transforms:value": repr(share)})


def _add_channel(parent: ET.Element, name: str) -> None:
    """Name a channel inside an element, with a notice if XML cannot hold all its characters."""
    written = xml_text(name) or "_"
    if written != name:
        notify(f"XML cannot hold the name {name!r}, so the Gating-ML calls it {written!r}.")
    ET.SubElement(parent, "data-type:fcs-dimension", {"data-type:name": written})


def _channels(files: list[Any]) -> dict[str, str]:
    """Return each variable's FCS channel. A stain must be on the same one in every file."""
    channels: dict[str, str] = {}
    for name, channel in (entry for file in files for entry in file.get("channels", {}).items()):
        if channels.setdefault(name, channel) != channel:
            raise InputError(
                f"One Gating-ML file cannot fit these FCS files: {name!r} is on the channel "
                f"{channels[name]!r} in one, and on {channel!r} in another."
            )
    return channels


def _safe_bound(stated: float, below: float, above: float) -> float:
    """Return a bound that parts two neighbouring values: the `stated` one, if it is clear of both.

    A side that has no value is infinite.

    >>> _safe_bound(2.5, 2, 3), _safe_bound(0, 0, 1), _safe_bound(math.inf, 7.0, math.inf)
    (2.5, 0.5, 14.0)
    """
    size = max((abs(end) for end in (below, above) if math.isfinite(end)), default=0.0)
    if below + _ROUNDING * size < stated < above - _ROUNDING * size and abs(stated) <= _LARGEST:
        return stated
    if math.isinf(below) and math.isinf(above):
        return math.copysign(_LARGEST, stated)
    if math.isinf(below) or math.isinf(above):
        return above - max(size, 1.0) if math.isinf(below) else below + max(size, 1.0)
    # Between two adjacent float32 values, it must round up: a gate holds its min, and not its max.
    share = 0.5 if above - below > _ROUNDING * size else 0.75
    return below * (1 - share) + above * share


def _where_limits(
    record: Mapping[str, Any], names: list[str]
) -> Iterator[tuple[Limit, tuple[float, float], list[Any]]]:
    """Yield each limit that `where` set, the values on its two sides, and the steps before it."""
    steps = record.get("preparation", [])
    for index, step in enumerate(steps):
        if step["step"] not in _FILTERS or step.get("dropped") == 0:
            continue
        if step["step"] == "drop_poor":
            notify(f"The Gating-ML does not leave out the {step['dropped']:,} poor observations.")
            continue
        recorded = record.get("limit_gaps", {}).get(str(index), [])
        try:
            columns = [*names, *(column for column, *_ in recorded)]
            condition = Condition(step["condition"], columns, lambda _: None)
            if condition.is_constant:
                continue
            limits = condition.limits()
        except (KeyError, ValueError):  # It has no condition, or one that cannot be parsed here.
            limits = []
        if not limits:
            notify(
                f"The Gating-ML lacks the step {step.get('condition', step['step'])!r}, which is "
                "not a rectangle gate. Use it only on the observations that passed that step."
            )
        gaps = [gap for _, *gap in recorded] or map(_assumed_gap, limits)
        for limit, (below, above) in zip(limits, gaps, strict=True):
            # JSON has no infinity, so a side without values was recorded as None.
            gap = -math.inf if below is None else below, math.inf if above is None else above
            yield limit, gap, steps[:index]


def _assumed_gap(limit: Limit) -> tuple[float, float]:
    """Return a narrow gap beside a limit. Archives of mcax 0.2 do not record the true one."""
    width = 4 * _ROUNDING * (abs(limit.value) or 1.0) if math.isfinite(limit.value) else 0.0
    if limit.parts_above:
        return limit.value, limit.value + width
    return limit.value - width, limit.value
