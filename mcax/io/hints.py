"""Notice tables that would mislead as they are: raw Ct values, counts and intensities."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import listed, notify
from mcax.io.channels import not_markers
from mcax.io.formats.wells import NO_CT
from mcax.io.names import has_known_gene
from mcax.io.provenance import measured_columns, provenance
from mcax.io.source import option
from mcax.io.tables.table import Table

_SAMPLE_SIZE = 300_000
_LOGARITHMIC = ("log1p", "arcsinh", "ct_to_expression", "delta_ct")
_CONVERT = (
    "--ct-to-expression --detection-limit {limit} or --delta-ct GENE... converts them "
    "(ct_to_expression and delta_ct in mcax.preparation)."
)


def hint_at_ct(table: pd.DataFrame) -> None:
    """Name the option to use, if a table seems to hold Ct values or sentinels."""
    files = provenance(table)["source"]["files"]
    if all(file["format"].startswith("FCS") for file in files):
        return
    names = measured_columns(table)
    values = table.iloc[:: 1 + table.size // _SAMPLE_SIZE][names].to_numpy(dtype=float).ravel()
    others = values[np.isfinite(values) & (values != NO_CT)]
    # Among measurements that pass through the hundreds, 999 is just a number.
    neighbours = ((others > NO_CT / 3) & (others < NO_CT * 3)).sum()
    sentinels = (values == NO_CT).sum() > 10 * neighbours
    ceiling = _ceiling(others)

    is_ct = any(file["format"].startswith(("Biomark", "qPCR")) for file in files) or (
        _in_ct_range(others) and (sentinels or ceiling is not None or has_known_gene(names))
    )
    called = ", ".join(file["name"] for file in files[:3]) + ", ..." * (len(files) > 3)
    if is_ct:
        marker = f", and {NO_CT} a failed reaction" if sentinels else ""
        notify(
            f"{called}: these look like raw Ct values, where high means little expression{marker}. "
            + _CONVERT.format(limit="CT" if ceiling is None else f"{ceiling:g}")
        )
    elif sentinels:
        notify(
            f"{called}: {NO_CT} stands far from the other values, and may mark failed "
            f"measurements. --missing {NO_CT} (missing={NO_CT} in Python) reads it as missing."
        )


def hint_at_scatter(table: pd.DataFrame) -> None:
    """Name the option to use, if a cytometer's scatter is about to be analysed like a marker."""
    record = provenance(table)["source"]
    from_cytometer = any(file["format"].startswith("FCS") for file in record["files"])
    if from_cytometer and (others := not_markers(measured_columns(table), record["files"])):
        notify(
            f"{listed(others, 4)} are analysed like markers, and such channels tend to fill the "
            f"top of the list. {option('markers_only')} sets them aside."
        )


def hint_at_skew(table: Table, preparation: list[dict[str, Any]]) -> None:
    """Name the remedy, if a table's values seem to be raw counts or intensities."""
    if any(step["step"] in _LOGARITHMIC for step in preparation):
        return
    rows, columns = (
        slice(None, None, 1 + n // most) for n, most in zip(table.shape, (1000, 50), strict=True)
    )
    sample = np.sort(table.keep_rows(rows).keep_columns(columns).dense(), axis=0)
    count = (~np.isnan(sample)).sum(axis=0)  # Gaps are sorted last.
    ranks = np.rint(np.outer([0, 0.02, 0.5, 0.98, 1], np.maximum(count - 1, 0))).astype(int)
    least, low, middle, high, most = np.take_along_axis(sample, ranks, axis=0)
    with np.errstate(all="ignore"):
        trimmed = (np.minimum(sample, high) - least) / (high - least)  # One wild value is no tail.
        centred = np.nan_to_num(trimmed - np.nansum(trimmed, axis=0) / count)
        squares = centred * centred
        skewed = (squares * centred).sum(axis=0) * np.sqrt(count) > 1.3 * squares.sum(axis=0) ** 1.5
        counts = not ((sample % 1 > 0) | (sample < 0)).any() and (most > 2).any()
        # Logarithms of sparse counts are skewed too, but they are small and mostly at their floor.
        long_tailed = (high - middle > 3.5 * (middle - low)) & ((middle > low) | (most > 20))
    judged = (most > least) & (count >= 50)
    # A gene that under 2% of the cells have is as skewed as can be.
    raw = np.where(high > least, skewed & (counts | long_tailed), counts)
    if 2 * raw[judged].sum() > judged.sum():
        kind, remedy = "intensities", "--arcsinh or --log1p (arcsinh and log1p in mcax.preparation)"
        if counts:
            kind, remedy = "counts", "--library-size --log1p --adjust-depth (see mcax.preparation)"
        notify(
            f"These look like raw {kind}, on whose long tails this correlation has little power. "
            f"Transform them with {remedy}, or use --method spearman (method='spearman')."
        )


def _in_ct_range(values: np.ndarray) -> bool:
    if len(values) < 10 or (values == np.floor(values)).all():
        return False
    return bool(((values > 2) & (values <= 50)).mean() > 0.98 and np.median(values) > 10)


def _ceiling(values: np.ndarray) -> float | None:
    """Return the value at which the top of the data piles up: a detection limit filled in."""
    if not len(values):
        return None
    top = np.quantile(values, 0.99, method="lower")
    return float(top) if (values == top).sum() > max(2, 0.02 * len(values)) else None
