"""Numbers that are stored with fewer digits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shrinkparc.store.bundles import Bare, Bundle, bundle_writer
from shrinkparc.store.tsv import rows_as_text, write_numbers


@pytest.mark.parametrize("dtype", [np.int8, np.int16])
def test_a_rounded_matrix_is_within_half_a_step_of_each_column(tmp_path, dtype):
    matrix = np.float32(np.random.default_rng(0).normal(size=(1100, 5)) * [1e-6, 1, 1e6, 0, 1])
    matrix[:, 4] = -np.abs(matrix[:, 4])
    matrix[7] = 0
    with bundle_writer(tmp_path / "bundle.npz") as writer:
        writer.add("rounded", matrix, dtype)
        writer.add("exact", matrix)
        writer.describe(Bare())
    bundle = Bundle(tmp_path / "bundle.npz", Bare)
    rounded = bundle["rounded"]
    assert rounded.dtype == np.float32
    assert bundle.whole()["rounded"].dtype == dtype
    assert (np.abs(rounded - matrix) <= 0.51 * np.abs(matrix).max(axis=0) / np.iinfo(dtype).max).all()
    assert not rounded[7].any()
    for rows in (np.array([9, 2, 2]), np.arange(3), np.arange(1100), np.arange(1100)[::-1]):
        np.testing.assert_array_equal(bundle.take("rounded", rows, slice(2)), rounded[rows, :2])
        np.testing.assert_array_equal(bundle.take("exact", rows), matrix[rows])


@given(st.integers(0, 1000), st.sampled_from([np.float32, np.float64]), st.booleans())
def test_a_table_has_eight_digits(tmp_path, seed, dtype, has_keys):
    random = np.random.default_rng(seed)
    values = (random.choice([-1, 1], (6, 4)) * 10 ** random.uniform(-14, 8, (6, 4))).astype(dtype)
    values[0] = [0, 1, np.nan, 0.999999999]
    keys = [["a,null"] if has_keys else []] * 6
    path = write_numbers(tmp_path / "numbers.tsv", ["key"] * has_keys + list("abcd"), keys, rows_as_text(values))
    rows = [line.split("\t") for line in path.read_text().splitlines()[1:]]
    assert [row[:-4] for row in rows] == keys
    assert rows[0][-2] == "n/a"
    parsed = [[float(cell.replace("n/a", "nan")) for cell in row[-4:]] for row in rows]
    np.testing.assert_array_equal(parsed, [[float(f"{value:.8g}") for value in row] for row in values.tolist()])
