"""`compare`: test whether each pair's correlation is the same in several groups of observations.

The modules, from the bottom up::

    product_moments    the moments from which the variance of r is estimated
    observation_test   Cochran's Q, with the observations as independent
    replicate_test     an analysis of variance of each replicate's r
    units              r and its moments in each group or replicate, and the choice of test
    count_test         the same for the method counts
    pair_details       what the figures need of one pair
    compare            the options, the tasks and the table
"""
