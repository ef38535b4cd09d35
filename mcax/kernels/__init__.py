"""Window grid, moments, estimators and test statistics: numpy, scipy and numba only."""
