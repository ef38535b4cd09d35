"""What the app and the report tell a reader who has never seen an MCA plot."""

_READING = """
The observations are sorted by one variable. A window is any stretch of that order, and each cell
of the triangle is the correlation of x and y within one window.

Across is the window's place: low values of the sorting variable to the left, high to the right.
Upward is its size: the apex is the whole population.

Blue is positive and red is negative. White windows do not pass the p cut-off. Grey ones are
undefined: they have too few observations, or x or y is constant in them.

The dashed legs of a marked window reach down to its range, and enclose every smaller window within
it. One colour throughout such a triangle suggests a subpopulation.

A veiled triangle is a tie: many observations with one value, such as undetected cells. All its
windows hold the same observations, so it is one correlation, however large it looks.

A diagonal stripe with a sharp edge is usually one observation entering the window.
"""
_LIMITS = """
A flag is a hypothesis, not a cause. Test it in new data.

A plot has hundreds of overlapping windows, so noise alone colours some of them, and a peak
window's own r and p are flattering. Judge a triple by its q-value, which allows for all the
windows and all the triples.

Cell types, donors, a detection floor and neighbours that are alike can each make a flag by
themselves. The best rewired triples are tested against those rivals, and stand if none accounts for
them. A rival that no one thought of is not tested.

When x and y each follow the sorting variable, windows differ in correlation with no change in
regulation. Such a triple changes, or even opposes, but is not rewired.

Many triples can reflect one subpopulation, so flags are not separate discoveries.

No flag is not proof of no change: small or weak subpopulations are missed.
"""

READING, LIMITS = (
    [" ".join(point.split()) for point in text.split("\n\n")] for text in (_READING, _LIMITS)
)
