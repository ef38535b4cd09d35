import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcax.correlation.digits import cut_text, range_text, range_texts


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=12), st.data())
def test_written_ends_select_the_same_observations(numbers, data):
    values = np.array([*numbers, *np.nextafter(numbers[:3], 0), np.nan])
    least, most = sorted(data.draw(st.sampled_from(numbers)) for _ in range(2))
    text = range_text(values, least, most)
    ends = list(map(float, text.split(" to ")))
    assert ((values >= ends[0]) & (values <= ends[-1])).tolist() == (
        (values >= least) & (values <= most)
    ).tolist()
    assert (values <= float(cut_text(values, most))).tolist() == (values <= most).tolist()
    assert range_texts(values, np.array([least]), np.array([most])) == [text]
