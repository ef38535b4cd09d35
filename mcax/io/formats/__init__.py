"""The file formats: a module for each, and the one list of them."""

import pandas as pd

from mcax.errors import FileError, InputError, McaxError
from mcax.io.content import Content
from mcax.io.formats import fcs, h5ad, h5mu, loom, mtx, parquet, tenx, text, workbook
from mcax.io.matrix import Matrix
from mcax.io.source import Source, first_line

_MODULES = (h5ad, h5mu, loom, tenx, mtx, fcs, parquet, workbook, text)
FORMATS = (h5mu.ZARR, h5ad.ZARR, *(module.FORMAT for module in _MODULES))
"""The first that recognises a file reads it. Text has no mark of its own, so it comes last."""
# Files that users give by mistake, by the pattern of their first bytes.
_FOREIGN = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"RD[XA]\d\n|X\n\x00\x00": "an R data file",
    rb"\x93NUMPY": "a NumPy array file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "a JSON document",
    rb"version https://git-lfs": "a Git LFS pointer (`git lfs pull` fetches the real file)",
    rb"(?s).{257}ustar[\0 ]": "a tar archive, to be unpacked first",
}


def read_file(source: Source) -> pd.DataFrame | Matrix:
    """Read a file or a folder by the format that its content has."""
    names = [kind.plural for kind in reversed(FORMATS)]
    source.on_offer = f"mcax reads {', '.join(names[:-1])} and {names[-1]}."
    try:
        if source.path.is_file():
            source.facts["bytes"] = source.path.stat().st_size
        return _read_content(Content(source), source)
    except McaxError:  # A FileError is an OSError too.
        raise
    except OSError as error:
        is_absent = isinstance(error, FileNotFoundError)
        cause = "there is no such file" if is_absent else error.strerror or error
        raise FileError(f"Cannot read {source.path}: {cause}.") from (None if is_absent else error)


def _read_content(content: Content, source: Source) -> pd.DataFrame | Matrix:
    """Read a content by the first format that recognises it, or say what else it is."""
    for mark, description in _FOREIGN.items():
        if content.starts_with(mark):
            raise source.error(f"it is {description}. {source.on_offer}")
    try:
        for kind in FORMATS:
            if kind.recognises(content):
                source.honoured = kind.options
                return kind.read(content, source)
        # Text takes any other bytes, so only an HDF5 file gets this far.
        description = "an HDF5 file, but neither h5ad nor a 10x matrix nor loom"
        if "assays" in content.hdf5:
            description = "an h5Seurat file. SeuratDisk's Convert makes an h5ad of it"
        raise source.error(f"it is {description}. {source.on_offer}")
    except McaxError:
        raise
    except Exception as error:  # h5py and anndata raise all sorts, with no common base.
        if content.is_hdf5:
            raise _hdf5_failure(error, source) from error
        raise


def _hdf5_failure(error: Exception, source: Source) -> InputError:
    """Tell a file that HDF5 itself cannot read from a sound one that is not as expected."""
    if isinstance(error, MemoryError):
        return source.error("a part of it is larger than the memory that is free.")
    if isinstance(error, BlockingIOError):
        return source.error("another program has it open for writing. Close it there.")
    if "plugin" in str(error) or "not registered" in str(error):
        return source.error("it is packed by a plug-in of HDF5. Save it again with gzip or none.")
    if isinstance(error, OSError | RuntimeError):
        return source.damaged("HDF5 file", error)
    return source.error(
        f"it lacks a part that its format has, or has it in a form that mcax does not know "
        f"({first_line(error)}). Save it again with a current version of its program."
    )
