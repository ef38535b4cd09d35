"""From correlations to p-values: the arithmetic of the tests in `mcax.scoring.hypotheses`."""
