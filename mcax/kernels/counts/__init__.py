"""The correlation of latent expression, from counts.

The model is that a count is Poisson, with the mean ``m L``. The *expected count* m is the cell's
depth times the gene's local mean, and L is the gene's *latent expression* in that cell, relative to
that mean. A pair's observed correlation shrinks as m falls. That of L does not.

::

    scores                counts to scores whose covariance is that of L, at any m
    latent_windows        the latent correlation in each window, and its z
    latent_contributions  how far each stretch of cells departs from one common correlation
    latent_rewiring       the test of those departures along the sorting order
"""
