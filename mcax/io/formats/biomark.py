"""Read the exports of Fluidigm's Biomark: the long table and the heat map.

Both list a Ct and a call for each chamber, where a sample meets an assay. Names may repeat, so
samples and assays are told apart by their inlets on the chip. An export is a text file or a
workbook, whose readers hand its rows over.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mcax.errors import listed
from mcax.io.formats.wells import NO_CT
from mcax.io.names import numbered_with_notice
from mcax.io.source import Source, option
from mcax.io.tabular.grid import Row, too_many_cells
from mcax.io.tabular.values import is_number, to_numbers

_OPTIONS = ("encoding", "separator", "sheet", "decimal", "missing", "number_repeats", "keep_failed")
_CALLS = ("pass", "fail", "flag", "no call", "")
_CUT_SHORT = "The export is cut short or was edited. Export it again."
_CHAMBER = re.compile(r"S(\d+)-A(\d+)")  # The inlets of a sample and an assay: "S48-A01".
_TOP_ROWS = 50  # Where the headers are looked for, with room for notes above them.


class _Chamber(NamedTuple):
    line: int
    sample: tuple[str, str]  # inlet, name
    assay: tuple[str, str]
    ct: str
    call: str


def is_export(rows: Sequence[Row]) -> bool:
    """Tell whether the first rows of a file are those of a Biomark export."""
    top = rows[:_TOP_ROWS]
    has_chambers = any(_CHAMBER.fullmatch(row.at(0)) and _has_calls(row) for row in top)
    # The first block's title may be gone, too.
    blocks = [block for block in _blocks(rows) if block.body and block.headers]
    is_heat_map = len(blocks) > 1 and any(_has_calls(block.body[0]) for block in blocks[1:])
    titles = {row.at(0) for row in rows}
    is_heat_map |= "Quality Results" in titles and any(title.endswith(" Ct") for title in titles)
    return "Chip Run Info" in titles or is_heat_map or has_chambers or bool(_table_header(rows))


def read_export(rows: Sequence[Row], source: Source) -> pd.DataFrame:
    """Return samples x assays of Ct: 999 where there is none, and missing if the call is Fail."""
    source.honoured = _OPTIONS
    header = _table_header(rows)
    if header:
        source.facts["format"] = "Biomark table"
        body = [row for row in rows if row.line > header[1].line]
        chambers = _table_chambers(*header, body, source)
    else:
        source.facts["format"] = "Biomark heat map"
        chambers = _heat_map_chambers(rows, source)
    if not chambers:
        raise source.error(
            "it is a Biomark export, but no Ct values were found under a header of Chamber ID or "
            "of assays. Export Table Results or Heat Map Results, and keep their headers."
        )

    samples = _numbered_in_order(chamber.sample for chamber in chambers)
    assays = _numbered_in_order(chamber.assay for chamber in chambers)
    places = [(samples[chamber.sample], assays[chamber.assay]) for chamber in chambers]
    if not len(set(places)) == len(places) == len(samples) * len(assays):
        raise source.error(
            f"its {len(places):,} chambers do not make {len(samples)} samples x {len(assays)} "
            f"assays. {_CUT_SHORT}"
        )
    run = next((row.at(3) for row in rows[:_TOP_ROWS] if row.at(0) == "Chip Run Info"), "")
    chip = re.match(r"(\d+)\.(\d+)", run)  # "96.96" is a chip of 96 samples x 96 assays.
    if chip and (len(samples) < int(chip[1]) or len(assays) < int(chip[2])):
        source.notify(
            f"the chip is {chip[0]}, but the export has {len(samples)} samples x {len(assays)} "
            "assays. Unless some were left out on purpose, it is cut short."
        )

    values = np.empty((len(samples), len(assays)))
    values[tuple(np.transpose(places))] = _ct_values(chambers, source)
    index = pd.Index([name or f"S{inlet}" for inlet, name in samples], name="sample")
    columns = numbered_with_notice([name or f"A{inlet}" for inlet, name in assays], source)
    return pd.DataFrame(values, index, columns)


def _numbered_in_order(keys: Iterable[tuple[str, str]]) -> dict[tuple[str, str], int]:
    return {key: place for place, key in enumerate(dict.fromkeys(keys))}


def _ct_values(chambers: Sequence[_Chamber], source: Source) -> np.ndarray:
    """Return each chamber's Ct. A 999 is kept whatever its call, since it means undetected."""
    (cts,), (words,) = to_numbers([pa.array([chamber.ct for chamber in chambers])], source)
    for chamber, is_word in zip(chambers, words, strict=True):
        if is_word or chamber.call.lower() not in _CALLS:
            raise source.error(
                f"the chamber at line {chamber.line} has the Ct {chamber.ct!r} and the call "
                f"{chamber.call!r}, not a number and Pass or Fail. Mend it, or export it again."
            )
    undetected = cts == NO_CT
    failed = np.array([chamber.call.lower() == "fail" for chamber in chambers]) & ~undetected
    source.facts |= {"no_ct": int(undetected.sum()), "failed_calls": int(failed.sum())}
    if failed.any() and not source.options.keep_failed:
        cts[failed] = np.nan
        source.notify(
            f"{failed.sum():,} Ct values have the call Fail, and are read as missing. "
            f"{option('keep_failed')} keeps them."
        )
    return cts


def _has_calls(row: Row) -> bool:
    return any(cell.lower() in ("pass", "fail") for cell in row.cells[2:])


def _table_header(rows: Sequence[Row]) -> tuple[Row, Row] | None:
    """Return the last two of the long table's three header rows: the groups, and the names."""
    for above, row in pairwise(rows[:_TOP_ROWS]):
        if ("Chamber", "ID") in zip(above.cells, row.cells, strict=False):
            return above, row
    for row, below in pairwise(rows[:_TOP_ROWS]):
        # A quick test first, which spares a wide table the work on each of its names.
        if "-A" not in "".join(below.cells):
            continue
        # Only the names are left, of which R and pandas number those that repeat: "Name.1".
        names = [re.sub(r"\.+\d+$", "", cell).title().replace("Id", "ID") for cell in row.cells]
        has_names = {"ID", "Value"} <= set(names) and names.count("Name") > 1
        if has_names and _CHAMBER.fullmatch(below.at(names.index("ID"))):
            return Row(row.line, _groups_above(names)), Row(row.line, names)
    return None


def _groups_above(names: list[str]) -> list[str]:
    """Restore the row of groups, where only the names are kept. A Ct's columns end in Threshold.

    >>> _groups_above(["ID", "Name", "Type", "Name", "Value", "Call", "Threshold", "Value"])
    ['Chamber', 'Sample', 'Sample', '', 'Ct', 'Ct', 'Ct', '']
    """
    groups = [""] * len(names)
    sample, assay = [place for place, name in enumerate(names) if name == "Name"][:2]
    groups[sample:assay] = ["Sample"] * (assay - sample)
    values = [place for place, name in enumerate(names) if name == "Value"]
    for start, stop in pairwise([*values, len(names)]):
        if start == values[0] or "Threshold" in names[start:stop]:
            groups[start:stop] = ["Ct"] * (stop - start)
    groups[names.index("ID")] = "Chamber"
    return groups


def _table_chambers(groups: Row, names: Row, body: Sequence[Row], source: Source) -> list[_Chamber]:
    """Return the chambers of the long table, which has a row for each."""
    titles = list(zip(groups.cells, names.cells, strict=False))

    def places(group: str, name: str) -> list[int]:
        return [place for place, title in enumerate(titles) if title == (group, name)]

    # An assay's name stands under its probe's, and a chip may be read with several probes.
    assays = [i for i, (group, name) in enumerate(titles) if name == "Name" and group != "Sample"]
    sample, cts, calls = places("Sample", "Name"), places("Ct", "Value"), places("Ct", "Call")
    if not sample or not 0 < len(cts) <= len(assays) or len(calls) not in (0, len(cts)):
        raise source.error(
            f"line {names.line} lacks the sample's name, the assay's name or the Ct value. "
            "Export Table Results with those columns."
        )

    id_column = titles.index(("Chamber", "ID"))
    # Even the start of an ID counts, so that a file cut within one is refused below.
    ends = [i + 1 for i, row in enumerate(body) if re.match(r"S\d*(-|$)", row.at(id_column))]
    end = max(ends, default=0)
    if 0 < end < len(body):
        source.notify(f"left out the lines from {body[end].line} on, which are no chambers.")
    body = body[:end]
    width = max(1 + max(cts + calls), min((len(row.cells) for row in body[:-1]), default=0))
    chambers = []
    for row in body:
        inlets = _CHAMBER.fullmatch(row.at(id_column))
        if row.cells[len(names.cells) :] and calls and is_number(row.at(calls[-1])):
            raise source.error(too_many_cells(row, len(names.cells), source))
        if not inlets or len(row.cells) < width or (calls and not row.at(calls[-1])):
            raise source.error(f"line {row.line} is not a whole chamber. {_CUT_SHORT}")
        sample_key = (inlets[1], row.at(sample[0]))
        for probe, (assay, ct) in enumerate(zip(assays, cts, strict=False)):
            assay_key = (inlets[2] + "'" * probe, row.at(assay))  # A prime for each further probe.
            call = row.at(calls[probe]) if calls else ""
            chambers.append(_Chamber(row.line, sample_key, assay_key, row.at(ct), call))
    for kind in places("Sample", "Type"):
        controls = [row for row in body if row.at(kind) in ("NTC", "NAC", "Blank", "Standard")]
        if controls:
            named = dict.fromkeys(row.at(sample[0]) for row in controls)
            source.notify(
                f"the samples {listed(named)} are controls or standards. "
                "--drop-observations (mcax.preparation.drop_observations) leaves them out."
            )
    return chambers


class _Block(NamedTuple):
    title: str
    headers: list[Row]  # The assays' inlets, then their names.
    body: list[Row]  # Each is a sample's inlet, its name and its cells.


def _blocks(rows: Sequence[Row]) -> list[_Block]:
    """Part the rows at each title. An untitled block begins where headers or inlets recur."""
    blocks = [_Block("", [], [])]
    inlets: set[str] = set()  # Those of the block's samples so far.
    for row in rows:
        is_header = not row.at(0) and not row.at(1)
        if not is_header and not row.at(0).isdecimal():
            blocks.append(_Block(row.at(0), [], []))
            continue
        if blocks[-1].body and (is_header or row.at(0) in inlets):
            blocks.append(_Block("", [], []))
        if is_header:
            blocks[-1].headers.append(row)
        else:
            inlets = (inlets if blocks[-1].body else set()) | {row.at(0)}
            blocks[-1].body.append(row)
    return blocks


def _heat_map_chambers(rows: Sequence[Row], source: Source) -> list[_Chamber]:
    """Return the chambers of a heat map: a block of Ct values and one of calls for each probe."""
    blocks = _blocks(rows)
    filled = [block for block in blocks if block.body]
    cts = [b for b in blocks if b.title.endswith(" Ct") and "Delta" not in b.title and b.headers]
    if not cts and filled and filled[0].headers and not filled[0].title:
        cts = filled[:1]
    calls = [block for block in filled if _has_calls(block.body[0])]
    read = [*cts[: len(calls)], *calls[: len(cts)]]
    added = [block.body[0].line for block in filled if block not in read]
    if cts and calls and added:
        source.notify(f"left out the block from line {added[0]} on: the first Ct values are read.")
    if cts and not calls:
        raise source.error(f"its Ct values have no block of Pass and Fail under them. {_CUT_SHORT}")

    chambers = []
    for probe, (ct_block, call_block) in enumerate(zip(cts, calls, strict=False)):
        if [row.cells[:2] for row in ct_block.body] != [row.cells[:2] for row in call_block.body]:
            raise source.error(f"its Ct values and its calls list different samples. {_CUT_SHORT}")
        inlets, names = ct_block.headers[0], ct_block.headers[-1]
        # Columns that a user added have no inlet. Under a single header, any name will do.
        is_assay: Callable[[str], bool] = bool if inlets is names else str.isdecimal
        assays = [place for place, inlet in enumerate(inlets.cells) if is_assay(inlet)]
        if not assays:
            raise source.error(f"line {inlets.line} should list the assays' inlets, and has none.")
        width = assays[-1] + 1
        has_added_column = any(header.at(width) for header in ct_block.headers)
        for row, called in zip(ct_block.body, call_block.body, strict=True):
            # Decimal commas split each Ct into two whole numbers, and so lengthen the row.
            is_long = row.at(width) and not has_added_column
            if is_long and all(row.at(place).isdecimal() for place in assays):
                raise source.error(too_many_cells(row, width, source))
            for checked in (row, called):
                if not all(map(checked.at, assays)):
                    raise source.error(f"line {checked.line} is not a whole sample. {_CUT_SHORT}")
            sample = (row.at(0), row.at(1))
            for place in assays:
                assay = (inlets.at(place) + "'" * probe, names.at(place))
                chambers.append(_Chamber(row.line, sample, assay, row.at(place), called.at(place)))
    return chambers
