"""The estimators: a record for each method, and the one list of them."""

from mcax.kernels.estimators import counts, partial, pearson, shrinkage, spearman

METHODS = {
    "pearson": pearson.METHOD,
    "spearman": spearman.METHOD,
    "partial": partial.METHOD,
    "shrinkage": shrinkage.METHOD,
    "counts": counts.METHOD,
}
