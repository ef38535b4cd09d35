"""Open an HDF5 file, and hand it to the reader for what it holds."""

from mcax.errors import McaxError
from mcax.io import annotated, tenx
from mcax.io.formats import ON_OFFER
from mcax.io.matrix import Matrix
from mcax.io.options import Source


def read_hdf5(source: Source) -> Matrix:
    """Read an h5ad file or a 10x matrix."""
    import h5py

    try:
        # Not closed here: a dense matrix is read later, and h5py closes the file after it.
        file = h5py.File(source.path, "r")
        if "obs" in file and "var" in file:
            return annotated.read_h5ad(file, source)
        if tenx.count_groups(file):
            return tenx.read_h5(file, source)
    except (McaxError, MemoryError):
        raise
    except Exception as error:  # h5py and anndata raise all sorts, with no common base.
        raise source.damaged("HDF5 file", error) from error
    raise source.error(f"it is an HDF5 file, but neither h5ad nor a 10x matrix. {ON_OFFER}")
