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
cut
    An edge of a segment, as the number of sorted rows below it.

In a list of dims, ``a | b`` is an axis whose two entries are a and b.

Some habits of the compiled loops look odd, and are there for speed:

- Indices are cast to ``np.uintp``. A signed index might count from the end, and the test for that
  keeps a loop from vectorising.
- One long loop is split into several short ones, since the compiler vectorises none that writes to
  more than a few rows.
- Scratch arrays are arguments. A kernel that makes no array compiles sooner (see `compile`).
- ``-(-a // b)`` is a divided by b, rounded up.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
