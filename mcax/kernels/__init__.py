"""Windows, estimators and test statistics, on plain arrays.

Docstrings give each array's dims in these words:

observation
    A row of the table. A *sorted row* is a place in the order of one sorting variable.
window
    A distinct range of sorted rows. Ties make several cells of the (alpha, beta) grid one window.
segment
    The sorted rows between two neighbouring window edges.
pair
    Two variables: ``first[pair]`` and ``second[pair]`` are their columns.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
