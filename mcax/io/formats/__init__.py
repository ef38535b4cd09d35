"""The file formats: a module for each, and the one list of them."""

import pandas as pd

from mcax.errors import McaxError
from mcax.io.content import Content
from mcax.io.formats import fcs, h5ad, parquet, tenx, text, workbook
from mcax.io.matrix import Matrix
from mcax.io.source import Source

FORMATS = (h5ad.FORMAT, tenx.FORMAT, fcs.FORMAT, parquet.FORMAT, workbook.FORMAT, text.FORMAT)
"""The first that recognises a file reads it. Text has no mark of its own, so it comes last."""
_FOREIGN = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"RD[XA]\d\n|X\n\x00\x00": "an R data file",
    rb"\x93NUMPY": "a NumPy array file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "a JSON document",
    rb"version https://git-lfs": "a Git LFS pointer (`git lfs pull` fetches the real file)",
}


def read_file(source: Source) -> pd.DataFrame | Matrix:
    """Read a file or a folder by the format that its content has."""
    content, names = Content(source), [kind.plural for kind in reversed(FORMATS)]
    source.on_offer = f"mcax reads {', '.join(names[:-1])} and {names[-1]}."
    for mark, description in _FOREIGN.items():
        if content.starts_with(mark):
            raise source.error(f"it is {description}. {source.on_offer}")
    try:
        for kind in FORMATS:
            if kind.recognises(content):
                source.honoured = kind.options
                return kind.read(content, source)
    except (McaxError, MemoryError):
        raise
    except Exception as error:  # h5py and anndata raise all sorts, with no common base.
        if content.is_hdf5:
            raise source.damaged("HDF5 file", error) from error
        raise
    raise source.error(f"it is an HDF5 file, but neither h5ad nor a 10x matrix. {source.on_offer}")
