import numpy as np
import pytest

from ocp.evaluation.sparse import Sparse


@pytest.mark.parametrize("seed", range(5))
def test_a_sparse_matrix_acts_as_a_dense_one(seed):
    rng = np.random.default_rng(seed)
    one, other = rng.normal(size=(2, 6, 8)) * (rng.random((2, 6, 8)) < 0.3)
    vector = rng.normal(size=8)
    total = Sparse.summed([Sparse.of(one), Sparse.of(other)])
    assert total.dense(6, 8) == pytest.approx(one + other)
    assert total.times(vector, 6) == pytest.approx((one + other) @ vector)
    assert total.between(2, 5).moved_down(1).dense(7, 3)[1:] == pytest.approx((one + other)[:, 2:5])
    assert Sparse.of(one).largest(vector, 6) == pytest.approx(np.abs(one * vector).max(axis=1))
