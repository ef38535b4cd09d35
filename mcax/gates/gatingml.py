"""A tree of gates as Gating-ML 2.0, in the units of the file that was read.

Each side of a cut is a rectangle gate with one dimension. Cuts are turned back through arcsinh and
log1p, so that the document needs no transformation; compensation is the FCS file's own, or a matrix
that the document holds. Such a gate
holds the values from its `min` up to, but not, its `max`. Readers may round to float32, so every
bound lies clear of the data's values.
"""

import math
import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mcax.errors import InputError, listed, notify
from mcax.files import xml_text
from mcax.gates.table_fit import undone
from mcax.gates.tree import Branch
from mcax.preparation.conditions import Condition, Limit

_SPACES = {
    "gating": "http://www.isac-net.org/std/Gating-ML/v2.0/gating",
    "data-type": "http://www.isac-net.org/std/Gating-ML/v2.0/datatypes",
}
_TRANSFORMS = "http://www.isac-net.org/std/Gating-ML/v2.0/transformations"
_CHOOSING = ("drop_poor", "drop_observations", "drop_incomplete", "where")
_UNDONE = ("arcsinh", "log1p", "most_variable", "most_detected", "ordered", "log_depth", *_CHOOSING)
_LARGEST = 1e38  # Any float32 reader can hold it.
_ROUNDING = 1e-6  # Several times what float32 rounds away, as a share of a value.


def document(root: Branch, record: Mapping[str, Any], variables: list[str]) -> bytes:
    """Return the XML of a tree, given its table's provenance and variables."""
    files, steps = record.get("source", {}).get("files", []), record.get("preparation", [])
    channels = _channels(files)
    is_undone = all(step["step"] in _UNDONE for step in steps)
    if not is_undone:
        lasting = listed(step["step"] for step in steps if step["step"] not in _UNDONE)
        notify(f"The Gating-ML is in the prepared table's units, since {lasting} cannot be undone.")
    compensated = any(file.get("spillover") == "compensated" for file in files)
    top = ET.Element("gating:Gating-ML", {f"xmlns:{k}": v for k, v in _SPACES.items()})

    spillover = _spillover_to_write(files)
    if spillover:
        _add_spillover(top, spillover)

    def in_file(name: str, done: list[Any]) -> Callable[[float], float]:
        is_prepared = is_undone and name not in record.get("untransformed", ())
        return lambda value: float(undone(done if is_prepared else [], name, value))

    def add(name: str, parent: str | None, column: str, end: str, value: float) -> None:
        links = {"gating:id": name} | ({"gating:parent_id": parent} if parent else {})
        gate = ET.SubElement(top, "gating:RectangleGate", links)
        channel = channels.get(column, column)
        matrix = "FCS" if compensated and not spillover else "uncompensated"
        if spillover and channel in spillover["channels"]:
            channel, matrix = f"Comp-{channel}", "spillover"
        facts = {"gating:compensation-ref": matrix, f"gating:{end}": repr(value)}
        dimension = ET.SubElement(gate, "gating:dimension", facts)
        named = {"data-type:name": _channel_name(channel)}
        ET.SubElement(dimension, "data-type:fcs-dimension", named)

    above: str | None = None
    earlier = _earlier_gates(record, [*channels, *variables])
    for number, (limit, gap, done) in enumerate(earlier, 1):
        bound = _between(*map(in_file(limit.column, done), (limit.value, *gap)))
        add(f"where{number}", above, limit.column, "min" if limit.is_lower else "max", bound)
        above = f"where{number}"
    if not root.children:
        add(root.name, above, variables[0], "min", -_LARGEST)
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
        cut = _between(*map(in_file(marker.name, steps), (parent.split.cut, *parent.split.gap)))
        for child, end in zip(parent.children, ("max", "min"), strict=True):
            add(child.name, above if parent is root else parent.name, marker.name, end, cut)
    ET.indent(top)
    return ET.tostring(top, "UTF-8", xml_declaration=True) + b"\n"


def _spillover_to_write(files: list[Any]) -> Mapping[str, Any] | None:
    """Return the applied matrix, unless another program would find each file's in that file."""
    is_hidden = any({"file_spillover", "nonstandard_spillover"} <= set(file) for file in files)
    if not is_hidden and not any("given_spillover" in file for file in files):
        return None
    applied = [file.get("given_spillover", file.get("file_spillover")) for file in files]
    first = next(filter(None, applied))
    others = [
        file["name"]
        for file, matrix in zip(files, applied, strict=True)
        if not matrix or any(matrix[part] != first[part] for part in ("channels", "shares"))
    ]
    if others:
        notify(
            f"The Gating-ML holds one spillover matrix, which was not applied to {listed(others)}. "
            "There, its gates will not hold the same events."
        )

    # A $COMP may list scatter and time too, which other programs refuse to compensate.
    shares = np.array(first["shares"])
    spills = shares != np.eye(len(shares))
    dyes = np.flatnonzero(spills.any(axis=0) | spills.any(axis=1))
    return {
        "channels": [first["channels"][dye] for dye in dyes],
        "shares": shares[np.ix_(dyes, dyes)].tolist(),
    }


def _add_spillover(top: ET.Element, spillover: Mapping[str, Any]) -> None:
    """Add a matrix to the document. A gate on its result names a fluorochrome."""
    top.set("xmlns:transforms", _TRANSFORMS)
    matrix = ET.SubElement(top, "transforms:spectrumMatrix", {"transforms:id": "spillover"})
    for part, prefix in (("fluorochromes", "Comp-"), ("detectors", "")):
        names = ET.SubElement(matrix, f"transforms:{part}")
        for channel in spillover["channels"]:
            name = {"data-type:name": _channel_name(prefix + channel)}
            ET.SubElement(names, "data-type:fcs-dimension", name)
    for shares in spillover["shares"]:
        spectrum = ET.SubElement(matrix, "transforms:spectrum")
        for share in shares:
            ET.SubElement(spectrum, "transforms:coefficient", {"transforms:value": repr(share)})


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


def _channel_name(name: str) -> str:
    if (written := xml_text(name) or "_") != name:
        notify(f"XML cannot hold the name {name!r}, so the Gating-ML calls it {written!r}.")
    return written


def _between(stated: float, below: float, above: float) -> float:
    """Return a bound that parts two neighbouring values: the `stated` one, if it is clear of both.

    A side that has no value is infinite.

    >>> _between(2.5, 2, 3), _between(0, 0, 1), _between(math.inf, 7.0, math.inf)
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


def _earlier_gates(
    record: Mapping[str, Any], names: list[str]
) -> Iterator[tuple[Limit, tuple[float, float], list[Any]]]:
    """Yield each limit that `where` set, the values on its two sides, and the steps before it."""
    steps = record.get("preparation", [])
    for place, step in enumerate(steps):
        if step["step"] not in _CHOOSING or step.get("dropped") == 0:
            continue
        if step["step"] == "drop_poor":
            notify(f"The Gating-ML also gates the {step['dropped']:,} poor observations.")
            continue
        recorded = record.get("limit_gaps", {}).get(str(place), [])
        try:
            columns = [*names, *(column for column, *_ in recorded)]
            condition = Condition(step["condition"], columns, lambda _: None)
            if condition.is_constant:
                continue
            limits = condition.limits()
        except (KeyError, ValueError):
            limits = []
        if not limits:
            what = step.get("condition", step["step"])
            notify(
                f"The Gating-ML lacks the step {what!r}, which is no rectangle. Apply it to the "
                "observations that passed that step."
            )
        gaps = [gap for _, *gap in recorded] or map(_assumed_gap, limits)
        for limit, (below, above) in zip(limits, gaps, strict=True):
            gap = -math.inf if below is None else below, math.inf if above is None else above
            yield limit, gap, steps[:place]


def _assumed_gap(limit: Limit) -> tuple[float, float]:
    """Return a narrow gap beside a limit. Archives of mcax 0.2 do not record the true one."""
    width = 4 * _ROUNDING * (abs(limit.value) or 1.0) if math.isfinite(limit.value) else 0.0
    return (
        (limit.value, limit.value + width)
        if limit.parts_above
        else (limit.value - width, limit.value)
    )
