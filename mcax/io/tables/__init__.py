"""The values of a table, read in blocks from wherever they lie.

::

    table     `Table`: some rows and columns of a store, transformed as they are read
    stores    where values lie: in memory, or behind anything that can be sliced
    on_disk   the store of a matrix in an h5ad file or in AnnData's zarr
    chunks    the files of a zarr array, and which of them were lost
"""
