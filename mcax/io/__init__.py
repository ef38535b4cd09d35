"""Files and AnnData objects in, a table of observations x variables out.

`formats` has a module for each kind of file, and `tabular` the steps that text files and workbooks
share. AnnData and 10x sources become a `Matrix`, which stays sparse until genes are chosen.
"""

from mcax.io.reading import from_anndata, read

__all__ = ["from_anndata", "read"]
