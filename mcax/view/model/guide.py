"""What the app and the report tell a reader who has never seen an MCA plot."""

_READING = """
The observations (your cells) are sorted by one variable. A window is any stretch of that order.
Each small box of the triangle shows the correlation of x and y in one window.

Left to right: from low to high values of the sorting variable. Bottom to top: from small windows to
all observations.

Blue is a positive correlation, and red a negative one. White is not significant at the p cut-off.
Grey has no correlation: too few observations, or x or y is constant.

Dashed lines run from a marked window down to the ends of its range. If the triangle between them
has one colour throughout, that range may be a subpopulation.

A hatched triangle is a tie: many observations with one value, such as the zeros of an undetected
gene. It is only one correlation, however large it looks.

A diagonal stripe with a sharp edge usually comes from one outlier.
"""
_LIMITS = """
A flag is a hypothesis, not a cause. Test it in new data.

Judge a triple by its q-value, which allows for all windows and all triples. Noise alone colours
some of a plot's hundreds of windows, and the best window's r and p overstate.

A confounder can make a flag: cell types, donors, cell size, a detection limit, or neighbours that
are alike. The best rewired triples are checked against each. A triple stands if it passes every
check, but a confounder that was not checked may still explain it.

If x and y both rise or fall with the sorting variable, their correlation differs between windows
with no change in regulation. Such a triple is changing or opposing, but not rewired.

One subpopulation can flag many triples, so flags are not separate discoveries.

No flag does not prove that nothing changes: small or weak subpopulations are missed.
"""

# Each paragraph is an item of a list in HTML, which ignores its line breaks.
READING = _READING.strip().split("\n\n")
LIMITS = _LIMITS.strip().split("\n\n")
