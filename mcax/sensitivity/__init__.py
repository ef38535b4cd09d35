"""Rival explanations of a finding: does its evidence survive them?

::

    columns       the columns of a verdict, and the rivals' names
    words         verdicts as sentences
    sample        the observations and variables that the rivals work on
    evidence      each observation's contribution to a finding, and the z that they add up to
    floor         values drawn below a detection floor
    populations   cell types and cell size, as the variables themselves show them
    dependence    blocks of observations that may not be independent
    trials        every rival, tried on every finding
    verdicts      from what the rivals leave to whether a finding stands
    triples       the verdicts of a result
    pairs         those of `compare`
    doubts        what no rival can test, but can sometimes be told
"""
