"""`compare` for counts: a difference must show both between replicates and between cells."""

import numpy as np
import pandas as pd
import pytest

import mcax
from benchmarks import count_tables

CELLS = 300
DONOR = np.repeat(np.arange(6), CELLS)


def donor_with(r, random):
    """Return a donor's counts, in which g0 and g1 have the latent correlation r."""
    pair = count_tables.flipping(random, np.full(CELLS, r), 1)
    rates = 3 * count_tables.latent(np.hstack([pair, random.normal(size=(CELLS, 30))]))
    return count_tables.sequenced(random, rates, count_tables.depths(random, CELLS))


def p_by_cell_and_by_donor(donors):
    cells = pd.concat(donors, ignore_index=True)
    options = {"pairs": [("g0", "g1")], "method": "counts"}
    return [
        mcax.compare(cells, DONOR < 3, replicates=unit, **options).p[0] for unit in (None, DONOR)
    ]


def test_replicates_that_agree_by_chance_are_no_surer_than_their_cells():
    random = np.random.default_rng(0)
    first, second = donor_with(0, random), donor_with(0, random)
    donors = [donor.copy() for donor in [first] * 3 + [second] * 3]
    for number, donor in enumerate(donors):  # All but copies, so that F is huge.
        donor.loc[number, "g0"] += 1
    by_cell, by_donor = p_by_cell_and_by_donor(donors)
    assert by_cell > 0.01
    assert by_donor == pytest.approx(by_cell, rel=0.2)


def test_replicates_that_disagree_outweigh_their_cells():
    random = np.random.default_rng(0)
    donors = [donor_with(r, random) for r in (0.8, 0.8, -0.5, -0.6, -0.6, 0.7)]
    by_cell, by_donor = p_by_cell_and_by_donor(donors)
    assert by_cell < 1e-3
    assert by_donor > 0.1
