"""Labels that a pattern cuts from the names of the observations, or of their files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mcax.errors import InputError, listed, notify
from mcax.io.source import Source

# A file name's ending, with that of its compression: ".fcs", ".csv.gz".
ENDING = re.compile(r"(\.[a-z][a-z0-9]{0,6})?(\.(gz|bz2|xz))?$", re.IGNORECASE)


def labels_from_names(index: pd.Index, pattern: str, of: str = "observation") -> pd.DataFrame:
    """Return the labels that a pattern cuts from some names. ``*`` skips any text.

    >>> labels_from_names(pd.Index(["32C 6.8"]), "{stage} {embryo}.*").to_dict("records")
    [{'stage': '32C', 'embryo': '6'}]
    """
    # Literal text stands at the even places, and a "{label}" or a "*" at the odd ones.
    parts = re.split(r"(\{[^{}]+\}|\*)", pattern) if isinstance(pattern, str) else []
    names = [part[1:-1] for part in parts[1::2] if part != "*"]
    if not names or len(set(names)) < len(names) or not all(parts[2:-1:2]):
        raise InputError(
            'Labels are cut from names by a pattern such as "{stage} *": each label once and in '
            f"braces, * for text to skip, and some text between them. It cannot be {pattern!r}."
        )
    # Each part ends where the text after it first appears, so no name takes long to refuse.
    pieces = [re.escape(parts[0])]
    for place, (field, after) in enumerate(zip(parts[1::2], parts[2::2], strict=True), 1):
        end = r"\Z" if place == len(parts) // 2 else ""
        pieces.append(f"(?>{'.*?' if field == '*' else '(.+?)'}{re.escape(after)}{end})")
    texts = pd.Series(index.map(str), dtype=object)
    labels = texts.str.extract("(?s)^" + "".join(pieces)).set_axis(names, axis=1)
    unfit = labels.isna().all(axis=1)
    if unfit.all():
        raise InputError(f"No {of}'s name fits {pattern!r}. They are {listed(texts, 3)}.")
    if unfit.any():
        examples = listed(texts[unfit], 4)
        notify(f"{unfit.sum():,} names do not fit {pattern!r}, and get no label: {examples}.")
    return labels.astype(object)


def labels_from_files(files: Sequence[Source], pattern: str) -> pd.DataFrame:
    """Return, for each observation, the labels that a pattern cuts from its file's name.

    The pattern may leave out the ending, and may reach into the folders, as ``{donor}/{dose}``.
    """
    depth = 1 + str(pattern).count("/")
    names = ["/".join(Path(file.path).absolute().parts[-depth:]) for file in files]
    endings = [name[len(ENDING.sub("", name, count=1)) :] for name in names]
    if not any(ending and str(pattern).endswith(ending) for ending in endings):
        names = [name.removesuffix(ending) for name, ending in zip(names, endings, strict=True)]
    labels = labels_from_names(pd.Index(names), pattern, "file")
    return labels.iloc[np.repeat(np.arange(len(files)), [file.observations for file in files])]
