"""Read qPCR exports with a row for each well and target, as samples x targets of Ct.

QuantStudio, StepOne, SDS, CFX and LightCycler all write such a table, each with its own words.
An export is a text file or a workbook, whose readers hand its rows over.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mcax.errors import listed
from mcax.io.names import has_known_gene, squashed
from mcax.io.source import Source, option
from mcax.io.tabular.grid import Row, too_many_cells
from mcax.io.tabular.long import as_spelled_first, averaged
from mcax.io.tabular.values import is_number, is_word

NO_CT = 999
"""What some instruments write for a reaction that never crossed the threshold."""
_OPTIONS = ("encoding", "separator", "sheet", "decimal", "missing", "header", "footer")
_MOST_COLUMNS = 100  # A wider table is one of genes, even if some are called Cp or Ct.
# The names of each column, as `squashed` writes them, the most telling first.
_COLUMNS = {
    "ct": ("ct", "cq", "cp", "crt", "ctdrn", "ctdr", "cqdrn", "cqdr", "ctvalue", "cqvalue"),
    "mean": ("ctmean", "cqmean", "cpmean", "crtmean", "meanct", "meancq", "meancp", "avgct"),
    "target": (
        *("targetname", "target", "detectorname", "detector", "genename", "gene", "assayname"),
        *("assay", "primer", "primers"),
    ),
    "dye": ("fluor", "reporter", "dye"),
    "sample": ("samplename", "sample", "sampleid", "cell", "wellname", "name"),
    "well": ("wellposition", "well", "pos", "position"),
    "task": ("task", "content", "sampletype", "welltype", "type"),
    "omit": ("omit", "omitted", "excluded", "exclude"),
    "include": ("include",),
}
# Columns that tell apart samples of one name: "Biological Set Name", "Treatment".
_GROUP = re.compile(
    r"(bio(logical)?)?(set|group)(name)?|condition|treatment|tissue|genotype|time|day"
)
# Tasks of wells that measure no sample: "NTC", "Std-01", "Neg Ctrl", "Positive Control".
_CONTROL = re.compile(
    r"ntc|nrt|nac|(std|standard|neg|pos|blank|blocked)([^a-z].*|ative.*|itive.*)?"
)
_WELL = re.compile(r"[A-Za-z]{0,2}\d+([a-z]\d)?")  # "A01", "17", and OpenArray's "A1a1".


def results_of(content: bytes) -> bytes:
    """Blank out all but the section [Results] of a QuantStudio file, keeping lines' numbers."""
    # Such a file has a section's title near its top, which spares other files a whole search.
    has_sections = re.search(rb'(?m)^"?\[[A-Z][\w ]+\]', content[:20_000])
    title = re.search(rb'(?m)^"?\[Results\].*', content) if has_sections else None
    if not title:
        return content
    following = re.compile(rb'\n"?\[[A-Z][\w ]+\]').search(content, title.end())
    section = content[title.end() : following.start() + 1 if following else None]
    return b"\n" * content.count(b"\n", 0, title.start()) + section


def header_of(rows: Sequence[Row], source: Source) -> Row | None:
    """Return an export's header among a file's first rows, unless options say how to read it."""
    if source.options.long or source.options.variables_in:
        return None
    told = source.options.header
    return next((row for row in rows if told in (None, row.line) and _is_header(row)), None)


def read_export(rows: Sequence[Row], header: Row, source: Source) -> pd.DataFrame:
    """Return samples x targets. A sample's wells of one target are averaged."""
    source.honoured = _OPTIONS
    source.facts |= {"format": "qPCR wells", "header": header.line}
    places = _column_places(header)
    places.setdefault("ct", places.get("mean", 0))
    groups = {name: i for i, name in enumerate(header.cells) if _GROUP.fullmatch(squashed(name))}
    body = _well_rows(rows, header, places, source)
    wells = pd.DataFrame("", index=range(len(body)), columns=list(_COLUMNS), dtype=object)
    for role, place in (places | {f"group {name}": groups[name] for name in groups}).items():
        wells[role] = pd.Series([row.at(place) for row in body], dtype=object)
    wells["ct"] = _ct_values(wells["ct"].tolist(), [row.line for row in body], source)
    wells = _sample_wells(wells, source)
    keys = {f"group {name}": name for name in groups if wells[f"group {name}"].any()}
    samples = wells[["sample", *keys]].rename(columns=keys)
    table, counts = averaged(samples, wells["target"], wells["ct"].to_numpy(float))
    if counts.max() > 1:
        source.facts["replicates"] = f"up to {counts.max()} wells, averaged"
        source.notify(
            f"up to {counts.max()} wells have the same sample and target. Their Ct is the mean of "
            "those that have one, and is missing only if all are undetermined."
        )
    return table


def _is_header(row: Row) -> bool:
    """Tell whether a row names a Ct, a sample or well, and a target, and no gene."""
    if len(row.cells) > _MOST_COLUMNS or any(map(is_number, row.cells)):
        return False
    roles = _column_places(row).keys()
    needed = ({"ct", "mean"}, {"sample", "well"}, {"target", "dye", "include"})
    return all(roles & either for either in needed) and not has_known_gene(row.cells)


def _column_places(header: Row) -> dict[str, int]:
    """Return the place of each column of `_COLUMNS` that a header has."""
    # StepOne writes Ct with a Cyrillic letter.
    names = [squashed(cell).replace("\N{CYRILLIC SMALL LETTER TE}", "t") for cell in header.cells]
    present = {role: [name for name in known if name in names] for role, known in _COLUMNS.items()}
    return {role: names.index(present[role][0]) for role in present if present[role]}


def _well_rows(
    rows: Sequence[Row], header: Row, places: dict[str, int], source: Source
) -> list[Row]:
    """Return the rows that are wells. Between and below them stand settings, and other headers."""
    below = [row for row in rows if row.line > header.line]
    below = below[: max(len(below) - (source.options.footer or 0), 0)]
    naming = [places[role] for role in ("well", "target", "sample") if role in places]
    body = []
    is_same_table = True
    for row in below:
        if _is_header(row) or squashed(row.at(naming[0])) == squashed(header.at(naming[0])):
            is_same_table = _column_places(row) == _column_places(header)
        elif is_same_table and _is_well(row, places):
            body.append(row)
    if not body:
        raise source.error(f"line {header.line} is a qPCR export's header, with no wells below.")
    # Some programs drop the empty cells that end a row, but not only those of the last.
    in_use = [places[role] for role in ("dye", "target", "sample") if role in places]
    lacks_ct = [len(row.cells) <= places["ct"] and any(map(row.at, in_use)) for row in body]
    if body[-1] is below[-1] and lacks_ct[-1] and not any(lacks_ct[:-1]):
        raise source.error(f"it is cut short in line {body[-1].line}. Copy or export it again.")
    width = len(header.cells)
    for row in body:
        if any(row.cells[width:]):
            raise source.error(too_many_cells(row, width, source))
    return body


def _is_well(row: Row, places: dict[str, int]) -> bool:
    has_ct = is_number(row.at(places["ct"]))
    if "well" in places:
        named = any(row.at(places[role]) for role in ("sample", "target") if role in places)
        return bool(_WELL.fullmatch(row.at(places["well"]))) or (has_ct and named)
    return has_ct or all(row.at(places[role]) for role in ("sample", "target") if role in places)


def _ct_values(cells: list[str], lines: list[int], source: Source) -> list[float]:
    """Read Ct values. One is never in the thousands, so a comma is a decimal mark."""
    missing = {word.strip().lower() for word in source.options.missing or ()}
    # Backwards, so that each word keeps its first line. ">40" is a usual way to say undetermined.
    strays = {
        cell: line
        for cell, line in zip(cells[::-1], lines[::-1], strict=True)
        if is_word(cell) and not cell.startswith(">") and cell.lower() not in missing
    }
    if strays:
        source.notify(
            f"read as undetermined, because they stand among Ct values: {listed(strays, 4)}, "
            f"first at line {min(strays.values())}. Confirm with {option('missing')}."
        )
    cts = pd.to_numeric(pd.Series([cell.replace(",", ".") for cell in cells]), errors="coerce")
    sentinels = [float(word) for word in missing if re.fullmatch(r"[0-9]+(\.[0-9]*)?", word)]
    return cts.where((cts > 0) & (cts < NO_CT) & ~cts.isin(sentinels), np.nan).tolist()


def _sample_wells(wells: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Return the wells that measure a sample, each with the names of its sample and target."""
    if not wells["target"].any():
        wells["target"] = wells["dye"]
    if not wells["sample"].any():
        wells["sample"] = wells["well"]
    for role in ("sample", "target"):
        wells[role] = as_spelled_first(wells[role], source)
    unnamed = (wells["sample"] == "") | (wells["target"] == "")
    omitted = wells["omit"].str.lower().isin(["true", "yes", "y", "1", "checked"])
    omitted |= wells["include"].str.lower().isin(["false", "no", "0"])
    control = wells["task"].str.lower().str.fullmatch(_CONTROL.pattern).astype(bool) & ~omitted
    kept = wells[~(unnamed | omitted | control)]
    if not kept["target"].any() or kept.groupby("sample")["target"].nunique().max() < 2:
        raise source.error(
            "it is a long qPCR table, with a row for each well, but no sample in it has two "
            "targets. Name each well's sample and target, in columns called Sample and Target."
        )
    reasons = {
        "marked as omitted": omitted,
        f"controls or standards ({listed(dict.fromkeys(wells['task'][control]), 3)})": control,
        "without a sample or a target": unnamed & ~omitted & ~control & wells["ct"].notna(),
    }
    left = [f"{which.sum():,} {why}" for why, which in reasons.items() if which.any()]
    if left:
        source.notify(f"left out these wells: {'; '.join(left)}.")
    return kept
