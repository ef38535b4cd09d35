"""The statistical tests of a triple: a module for each, and the one list of them."""

from mcax.scoring.hypotheses import change, opposing, rewiring

TESTS = (opposing.TEST, change.TEST, rewiring.TEST)
