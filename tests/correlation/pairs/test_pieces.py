import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcax.correlation.pairs.pieces import pieces_of


@given(
    variables=st.integers(2, 60),
    share=st.sampled_from([0.02, 0.2, 1]),
    most_variables=st.integers(2, 30),
    most_pairs=st.none() | st.integers(1, 100),
)
def test_each_pair_is_in_one_piece_within_the_limits(variables, share, most_variables, most_pairs):
    first, second = np.triu_indices(variables, 1)
    some = np.random.default_rng(0).permutation(len(first))[: max(1, int(share * len(first)))]
    first, second = first[some], second[some]
    pieces = pieces_of(first, second, most_variables, most_pairs)
    assert sorted(np.concatenate(pieces)) == list(range(len(first)))
    for at in pieces:
        assert list(at) == sorted(at)
        assert len({*first[at], *second[at]}) <= most_variables
        assert 0 < len(at) <= (most_pairs or len(first))
