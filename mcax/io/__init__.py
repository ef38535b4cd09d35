"""Files and AnnData objects in, a table of observations x variables out.

`formats` has a module for each kind of file, and `tabular` the steps that text files and workbooks
share. AnnData and 10x sources become a `Matrix`, which holds a `Table` from `tables`: it
stays sparse, and on disk, until a block of it is needed.
"""

from mcax.io.reading import from_anndata, read

__all__ = ["from_anndata", "read"]
