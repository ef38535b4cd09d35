"""Read the exports of Fluidigm's Biomark: the long table and the heat map.

Both list a Ct and a call for each chamber, where a sample meets an assay. Names may repeat, so
samples and assays are told apart by their inlets on the chip. An export is a text file or a
workbook, whose readers hand its rows over.
"""

import re
from collections.abc import Sequence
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
_CHAMBER = re.compile(r"S(\d+)-A(\d+)")


class _Chamber(NamedTuple):
    line: int
    sample: tuple[str, str]  # inlet, name
    assay: tuple[str, str]
    ct: str
    call: str


def is_export(rows: Sequence[Row]) -> bool:
    """Tell whether the first rows of a file are those of a Biomark export."""
    has_chambers = any(_CHAMBER.fullmatch(row.at(0)) and _has_calls(row) for row in rows[:50])
    # The first block's title may be gone, too.
    blocks = [block for block in _blocks(rows) if block.body and block.headers]
    is_heat_map = len(blocks) > 1 and any(_has_calls(block.body[0]) for block in blocks[1:])
    titles = {row.at(0) for row in rows}
    is_heat_map |= "Quality Results" in titles and any(title.endswith(" Ct") for title in titles)
    return "Chip Run Info" in titles or is_heat_map or has_chambers or bool(_long_header(rows))


def read_export(rows: Sequence[Row], source: Source) -> pd.DataFrame:
    """Return samples x assays of Ct: 999 where there is none, and missing if the call is Fail."""
    source.honoured = _OPTIONS
    if header := _long_header(rows):
        source.facts["format"] = "Biomark table"
        chambers = _long_chambers(
            *header, [row for row in rows if row.line > header[1].line], source
        )
    else:
        source.facts["format"] = "Biomark heat map"
        chambers = _heat_map_chambers(rows, source)
    if not chambers:
        raise source.error(
            "it is a Biomark export, but no Ct values were found under a header of Chamber ID or "
            "of assays. Export Table Results or Heat Map Results, and keep their headers."
        )

    samples = {key: at for at, key in enumerate(dict.fromkeys(c.sample for c in chambers))}
    assays = {key: at for at, key in enumerate(dict.fromkeys(c.assay for c in chambers))}
    places = [(samples[chamber.sample], assays[chamber.assay]) for chamber in chambers]
    if not len(set(places)) == len(places) == len(samples) * len(assays):
        raise source.error(
            f"its {len(places):,} chambers do not make {len(samples)} samples x {len(assays)} "
            f"assays. {_CUT_SHORT}"
        )
    run = next((row.at(3) for row in rows[:50] if row.at(0) == "Chip Run Info"), "")
    chip = re.match(r"(\d+)\.(\d+)", run)
    if chip and (len(samples) < int(chip[1]) or len(assays) < int(chip[2])):
        source.notify(
            f"the chip is {chip[0]}, but the export has {len(samples)} samples x {len(assays)} "
            "assays. Unless some were left out on purpose, it is cut short."
        )

    values = np.empty((len(samples), len(assays)))
    values[tuple(np.transpose(places))] = _cts(chambers, source)
    return pd.DataFrame(
        values,
        index=pd.Index([name or f"S{inlet}" for inlet, name in samples], name="sample"),
        columns=numbered_with_notice([name or f"A{inlet}" for inlet, name in assays], source),
    )


def _cts(chambers: Sequence[_Chamber], source: Source) -> np.ndarray:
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


def _long_header(rows: Sequence[Row]) -> tuple[Row, Row] | None:
    """Return the last two of the long table's three header rows: the groups, and the names."""
    for above, row in pairwise(rows[:50]):
        if ("Chamber", "ID") in zip(above.cells, row.cells, strict=False):
            return above, row
    for row, below in pairwise(rows[:50]):
        # R and pandas number the names that repeat.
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
    sample, assay = [at for at, name in enumerate(names) if name == "Name"][:2]
    groups[sample:assay] = ["Sample"] * (assay - sample)
    values = [at for at, name in enumerate(names) if name == "Value"]
    for start, stop in pairwise([*values, len(names)]):
        if start == values[0] or "Threshold" in names[start:stop]:
            groups[start:stop] = ["Ct"] * (stop - start)
    groups[names.index("ID")] = "Chamber"
    return groups


def _long_chambers(groups: Row, names: Row, body: Sequence[Row], source: Source) -> list[_Chamber]:
    titles = list(zip(groups.cells, names.cells, strict=False))

    def places(group: str, name: str) -> list[int]:
        return [place for place, title in enumerate(titles) if title == (group, name)]

    # An assay's name stands under its probe's, and a chip may be read with several probes.
    assays = [at for at, (group, name) in enumerate(titles) if name == "Name" and group != "Sample"]
    sample, cts, calls = places("Sample", "Name"), places("Ct", "Value"), places("Ct", "Call")
    if not sample or not 0 < len(cts) <= len(assays) or len(calls) not in (0, len(cts)):
        raise source.error(
            f"line {names.line} lacks the sample's name, the assay's name or the Ct value. "
            "Export Table Results with those columns."
        )

    chamber = titles.index(("Chamber", "ID"))
    last = max(
        (at for at, row in enumerate(body) if re.match(r"S\d*(-|$)", row.at(chamber))), default=-1
    )
    body, added = body[: last + 1], body[last + 1 :]
    if body and added:
        source.notify(f"left out the lines from {added[0].line} on, which are no chambers.")
    width = max(1 + max(cts + calls), min((len(row.cells) for row in body[:-1]), default=0))
    chambers = []
    for row in body:
        inlets = _CHAMBER.fullmatch(row.at(chamber))
        if row.cells[len(names.cells) :] and calls and is_number(row.at(calls[-1])):
            raise source.error(too_many_cells(row, len(names.cells), source))
        if not inlets or len(row.cells) < width or (calls and not row.at(calls[-1])):
            raise source.error(f"line {row.line} is not a whole chamber. {_CUT_SHORT}")
        for probe, (assay, ct) in enumerate(zip(assays, cts, strict=False)):
            chambers.append(
                _Chamber(
                    row.line,
                    (inlets[1], row.at(sample[0])),
                    (inlets[2] + "'" * probe, row.at(assay)),
                    row.at(ct),
                    row.at(calls[probe]) if calls else "",
                )
            )
    for kind in places("Sample", "Type"):
        controls = [row for row in body if row.at(kind) in ("NTC", "NAC", "Blank", "Standard")]
        if named := dict.fromkeys(row.at(sample[0]) for row in controls):
            source.notify(
                f"the samples {listed(named)} are controls or standards. "
                "--drop-observations (mcax.preparation.drop_observations) leaves them out."
            )
    return chambers


class _Block(NamedTuple):
    title: str
    headers: list[Row]  # the assays' inlets, then their names
    body: list[Row]  # each is a sample's inlet, its name and its cells


def _blocks(rows: Sequence[Row]) -> list[_Block]:
    """Part the rows at each title. An untitled block begins where headers or inlets recur."""
    blocks, inlets = [_Block("", [], [])], set[str]()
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
    blocks = _blocks(rows)
    filled = [block for block in blocks if block.body]
    cts = [b for b in blocks if b.title.endswith(" Ct") and "Delta" not in b.title and b.headers]
    if not cts and filled and filled[0].headers and not filled[0].title:
        cts = filled[:1]
    calls = [block for block in filled if _has_calls(block.body[0])]
    read = [*cts[: len(calls)], *calls[: len(cts)]]
    if cts and (added := [block.body[0].line for block in filled if block not in read]) and calls:
        source.notify(f"left out the block from line {added[0]} on: the first Ct values are read.")
    if cts and not calls:
        raise source.error(f"its Ct values have no block of Pass and Fail under them. {_CUT_SHORT}")

    chambers = []
    for probe, (values, verdicts) in enumerate(zip(cts, calls, strict=False)):
        if [row.cells[:2] for row in values.body] != [row.cells[:2] for row in verdicts.body]:
            raise source.error(f"its Ct values and its calls list different samples. {_CUT_SHORT}")
        inlets, names = values.headers[0], values.headers[-1]
        # Columns that a user added have no inlet.
        assays = [
            at
            for at, inlet in enumerate(inlets.cells)
            if inlet.isdecimal() or (inlet and inlets is names)
        ]
        if not assays:
            raise source.error(f"line {inlets.line} should list the assays' inlets, and has none.")
        for row, called in zip(values.body, verdicts.body, strict=True):
            beyond = row.at(assays[-1] + 1) and not any(
                head.at(assays[-1] + 1) for head in values.headers
            )
            if beyond and all(row.at(place).isdecimal() for place in assays):
                raise source.error(too_many_cells(row, assays[-1] + 1, source))
            for each in (row, called):
                if not all(map(each.at, assays)):
                    raise source.error(f"line {each.line} is not a whole sample. {_CUT_SHORT}")
            chambers += [
                _Chamber(
                    row.line,
                    (row.at(0), row.at(1)),
                    (inlets.at(place) + "'" * probe, names.at(place)),
                    row.at(place),
                    called.at(place),
                )
                for place in assays
            ]
    return chambers
