"""Looking up the ids of elements."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from shrinkparc.readers.images.grids import STRIDE, is_among

IDS = st.lists(st.builds(lambda structure, index: structure * STRIDE + index, st.integers(0, 2), st.integers(0, 5)))


@given(IDS, IDS)
def test_ids_are_found_whether_or_not_they_repeat_or_are_in_order(ids, among):
    found = is_among(np.array(ids, np.int64), np.array(among, np.int64))
    assert found.tolist() == [element in among for element in ids]
