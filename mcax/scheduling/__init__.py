"""Run tasks on whichever dask scheduler is active: threads, or a cluster with the same mcax."""
