"""Files and AnnData objects in, a table of observations x variables out."""

from mcax.io.reading import read

__all__ = ["read"]
