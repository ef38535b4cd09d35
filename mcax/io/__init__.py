"""Files and AnnData objects in, a table of observations x variables out.

A text file or a workbook passes through these modules, in this order::

    formats            what kind of file the bytes are
    decoding, text     bytes to rows of cells (or large_text, or workbook)
    layout             rows to a grid: where the table starts and ends (or biomark)
    values             cells to numbers
    fields             the grid to fields, turned if orientation finds variables in rows
    tables             fields to a DataFrame: labels, variables, names

AnnData and 10x sources become a `Matrix`, which stays sparse until genes are chosen.
"""

from mcax.io.reading import from_anndata, read

__all__ = ["from_anndata", "read"]
