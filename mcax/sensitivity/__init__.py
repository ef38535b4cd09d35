"""Sensitivity analysis: test each finding again after adjusting for a confounder.

The modules, from the bottom up::

    verdict_columns    the checks' names, and the columns of a verdict
    messages           verdicts as sentences
    check_sample       the observations and variables that the checks work on
    range_statistics   each observation's contribution to a finding, and the z that they add up to
    confounders        cell types, cell size and blocks of dependent observations
    detection_limit    imputation of the values below a detection limit
    checks             every check, run on every finding
    verdicts           the rules that turn the checks' z into a verdict
    imputation         notices of two artefacts that no check can test
    triple_verdicts    the verdicts on a result's triples (`compare` makes those on its pairs)

A finding's verdict never depends on which others are judged, so stored and new verdicts can be
mixed. Whatever findings share (the sampled rows, the context, the clusters, the random draws) must
therefore follow from the table and the seed alone.
"""
