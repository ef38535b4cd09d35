"""What a user has added to a result: attributes are stored, and the rest is named in a notice."""

import json
import os
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.archive.storage.layout import RESERVED_ATTRIBUTES
from mcax.correlation.schema import FIELDS
from mcax.errors import InputError, listed, notify
from mcax.io.labels import label_texts


def storable(result: xr.Dataset) -> xr.Dataset:
    """Return just what an archive will hold of a result, with its attributes as plain JSON."""
    added = [name for name in result.variables if name not in FIELDS]
    reserved = [name for name in RESERVED_ATTRIBUTES if name in result.attrs]
    kept = result.drop_vars(added).copy(deep=False)
    attributes = {name: value for name, value in result.attrs.items() if name not in reserved}
    kept.attrs = _as_json(attributes, "the result")
    for name, variable in kept.variables.items():
        variable.attrs = _as_json(variable.attrs, repr(name))
    if "labels" in kept.variables:  # They may have been edited, or joined with gaps.
        texts = kept.variables["labels"]
        plain = label_texts(pd.Series(texts.values.ravel())).reshape(texts.shape)
        kept["labels"] = texts.copy(data=plain)
    labels = kept.indexes["obs"]
    if labels.dtype.kind not in "iu" and pd.api.types.infer_dtype(labels) != "string":
        raise InputError(
            f"An archive labels observations by text or whole numbers, not by {labels.dtype}. "
            "Write result.assign_coords(obs=result.obs.astype(str))."
        )
    if added:
        notify(
            f"An archive holds only mcax's own variables, so it will not have {listed(added)}. "
            f"To keep them, write result[{added!r}].to_zarr(another_path)."
        )
    # With a fingerprint they come from an earlier archive, and are not the user's.
    if reserved and "fingerprint" not in reserved:
        notify(
            f"An archive uses the attribute {listed(reserved)} itself. To keep yours, rename it."
        )
    return kept


def _as_json(attributes: Mapping[Any, Any], owner: str) -> dict[str, Any]:
    """Return attributes as they will come back from JSON, or refuse one that cannot go there."""
    plain = {}
    for name, value in attributes.items():
        try:
            plain[str(name)] = json.loads(json.dumps(value, default=_as_builtin))
        except (TypeError, ValueError):
            raise InputError(
                f"An archive cannot hold the attribute {name!r} of {owner}, which is a "
                f"{type(value).__name__}. Make it text, a number, or a list or dict of them."
            ) from None
    return plain


def _as_builtin(value: object) -> object:
    """Convert a value that `json` does not know."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        return value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, date | np.datetime64 | os.PathLike):
        return str(value)
    raise TypeError
