"""Read a source into a table."""

from pathlib import Path
from typing import Any

import pandas as pd

from mcax.errors import FileError, InputError
from mcax.io.provenance import provenance, with_provenance


def read(source: Any) -> pd.DataFrame:
    """Read a CSV or TSV file as observations x variables."""
    path = Path(source[0] if isinstance(source, list) else source)
    try:
        table = pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not a table: {error}") from error
    return with_provenance(table, provenance(table), source={"files": [{"name": path.name}]})
