"""Label columns: which they are, and their values as text."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import notify, unknown_name

if TYPE_CHECKING:
    from mcax.io.matrix import Matrix

INDEX = "observation"
"""What a table's index is called in options and exports."""
LONG_ID = 10**15
"""From here on, whole numbers are kept as text, since a float would round them."""
# `holds_codes` weighs a batch number taken for an amount against a small count taken for batches.
_MOST_CODES = 100  # Few experiments have more batches.
_FEW_OBSERVATIONS = 5  # A batch has at least so many, on average.
# Names that say it is a batch ("plate", "Donor_ID"), and that it is an amount ("n_umi", "age").
_BATCH = re.compile(
    r"(batch|plate|donor|patient|subject|sample|replicate|cluster|lane)[\s_.]?(id|no|number)?", re.I
)
_AMOUNT = re.compile(
    r"depth|count|umi|reads|size|total|gene|feature|dose|length|width|area|(\b|_)age(\b|_)", re.I
)


def column_of(table: "pd.DataFrame | Matrix", name: str) -> pd.Series:
    """Return a column, or else the index if it goes by that name."""
    if name in table.columns:
        return table[name]
    if name in (INDEX, table.index.name):
        return table.index.to_series(name=name)
    raise unknown_name(name, table.columns, "column")


def is_ordered(column: pd.Series) -> bool:
    """Tell whether a column holds categories that have an order."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def holds_codes(column: pd.Series) -> bool:
    """Tell whether numbers stand for batches: they are whole, few, and each has many observations.

    >>> holds_codes(pd.Series([1, 2, 7] * 10)), holds_codes(pd.Series(range(30)))
    (True, False)
    """
    values = column.dropna().to_numpy(float)
    if not len(values) or not np.isfinite(values).all() or (values % 1).any():
        return False
    counts = np.unique(values, return_counts=True)[1]
    if len(counts) * _FEW_OBSERVATIONS > len(values) or _AMOUNT.search(str(column.name)):
        return False
    # A measured count tails off into values that few observations have.
    rare = counts < max(_FEW_OBSERVATIONS, counts.max() / 50)
    # Batches may still have one rare code, or a tenth of them.
    even = rare.sum() <= max(1, len(counts) // 10) and len(counts) <= _MOST_CODES
    return bool(even or _BATCH.fullmatch(str(column.name)))


def coded(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Factorise a column: return each observation's code, or -1 for a gap, and the sorted labels.

    >>> coded(pd.Series(["day 10", None, "day 2"]))
    (array([ 1, -1,  0]), ['day 2', 'day 10'])
    """
    codes, distinct = _factorised(column)
    texts = [as_seen(value) for value in distinct]
    if isinstance(column.dtype, pd.CategoricalDtype):
        keys: list[Any] = column.cat.categories.get_indexer(list(distinct)).tolist()
    else:
        keys = list(distinct) if column.dtype.kind in "iuf" else list(map(_natural_sort_key, texts))
    order = sorted(range(len(texts)), key=keys.__getitem__)
    labels = pd.Index([texts[place] for place in order], dtype=object).unique()
    labels = labels[labels != ""]
    # A gap's code of -1 picks the last entry, which is -1 again.
    return np.append(labels.get_indexer(texts), -1)[codes], labels.tolist()


def notify_of_cases(name: object, labels: Iterable[str]) -> None:
    """Say so if some of a column's labels differ only in case or spacing, as slips do."""
    spellings = defaultdict(list)
    for label in labels:
        spellings["".join(label.casefold().split())].append(label)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if alike:
        notify(
            f"{str(name)!r} has the labels {'; '.join(alike[:3])}, which differ only in case or "
            "spacing. They count as different: mend the table if they are one."
        )


def label_texts(column: pd.Series) -> NDArray[Any]:
    """Return a column as text, which is empty in a gap."""
    codes, distinct = _factorised(column)
    return np.array([*map(label_text, distinct), ""], object)[codes]


def label_text(value: object) -> str:
    """Write one label. A whole number has no decimals, whatever its type.

    >>> label_text(3.0), label_text("3.0"), label_text(True)
    ('3', '3.0', 'True')
    """
    is_float = isinstance(value, float | np.floating)
    return str(value).removesuffix(".0") if is_float else str(value)


def as_seen(value: object) -> str:
    """Return a label as text, with accents (Unicode NFC) and no-break spaces normalised."""
    return unicodedata.normalize("NFC", label_text(value)).replace("\N{NO-BREAK SPACE}", " ")


def _factorised(column: pd.Series) -> tuple[NDArray[np.intp], Any]:
    try:
        return pd.factorize(column)
    except TypeError:  # Lists or dicts.
        return pd.factorize(column.map(str, na_action="ignore"))


def _natural_sort_key(text: str) -> list[Any]:
    """Return a key for natural sorting, in which "day 2" comes before "day 10"."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
