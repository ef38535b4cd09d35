"""Files and AnnData objects in, a table of observations x variables out.

`formats` has a module for each kind of file, and `tabular` the steps that text files and workbooks
share. AnnData and 10x sources become a `Matrix`, which holds a `Table` from `tables`: it
stays sparse, and on disk, until a block of it is needed.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Import `read` and `from_anndata` late: they are public here, but live a layer above."""
    if name not in ("read", "from_anndata"):
        raise AttributeError(f"module 'mcax.io' has no attribute {name!r}")
    return getattr(import_module("mcax.data.frames"), name)
