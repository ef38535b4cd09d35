"""Refuse a run that is too large to label, by counts alone, before any table is made."""

from mcax.correlation import schema
from mcax.correlation.pairs.index import BYTES_PER_PAIR
from mcax.errors import size_text
from mcax.limits import check_integer, check_memory

_BYTES_PER_CHUNK = 2000  # A task and its bookkeeping.


def check_size(
    variables: int, sorts: int | None, pairs: int | None, resolution: int | None
) -> None:
    """Raise unless a run's labels and tasks fit in memory. None stands for all, or the default."""
    labels = BYTES_PER_PAIR * (pairs or 0)  # Those of all pairs are only made on demand.
    sorts, pairs = sorts or variables, pairs or variables * (variables - 1) // 2
    resolution = schema.DEFAULT_RESOLUTION if resolution is None else resolution
    check_integer("resolution", resolution, 2, schema.MOST_RESOLUTION)
    cube = sorts * pairs * schema.bytes_per_triple(resolution)
    chunks = sorts * -(-pairs // schema.pairs_per_chunk(resolution))
    check_memory(
        labels + _BYTES_PER_CHUNK * chunks,
        f"{pairs:,} pairs under {sorts:,} sorting variables make {size_text(cube)} of "
        "correlations. Their labels and tasks alone",
        "Choose fewer with variables, pairs or sort (--variables, --pairs, --sort), or keep the "
        "most variable genes (--most-variable).",
    )
