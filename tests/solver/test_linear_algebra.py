import numpy as np
import pytest
from scipy import sparse

from plantrec.solver.elimination import NOISE, Elimination
from plantrec.solver.fronts import Fronts


@pytest.mark.parametrize("seed", range(8))
def test_fronts_invert_a_saddle_matrix_with_zeros_on_its_diagonal(seed):
    random = np.random.default_rng(seed)
    jacobian = sparse.random_array((120, 200), density=0.012, rng=random) + sparse.eye_array(120, 200) * 3
    weights = sparse.diags_array(((np.arange(200) >= 120) | (random.random(200) < 0.3)).astype(float))
    matrix = sparse.csc_array(sparse.block_array([[weights, jacobian.T], [jacobian, None]]))
    inverse, fronts = np.linalg.inv(matrix.toarray()), Fronts(matrix)
    np.testing.assert_allclose(fronts.inverse_diagonal(), inverse.diagonal(), atol=1e-10)
    np.testing.assert_allclose(fronts.solve(np.eye(320)[:, ::7]), inverse[:, ::7], atol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_rank_does_not_depend_on_scaling(seed):
    random = np.random.default_rng(seed)
    left, right = (
        sparse.random_array(shape, density=0.15, rng=random).toarray() for shape in ((30, 18), (18, 25))
    )
    matrix = left @ right
    scaled = matrix * 10 ** random.uniform(-9, 9, (30, 1)) * 10 ** random.uniform(-9, 9, 25)
    rows, columns = np.nonzero(scaled)
    entries = scaled[rows, columns] * (1 + 1j * NOISE * random.uniform(-1, 1, rows.size))
    found = Elimination(rows, columns, entries, 1e-10, [False] * 25)
    assert len(found.pivot_rows) == np.linalg.matrix_rank(matrix)


def test_quadratic_forms_agree_with_the_dense_inverse():
    random = np.random.default_rng(0)
    matrix = sparse.csc_array(
        sparse.diags_array([1.0, 0.3, 0.1, 0.3, 1.0], offsets=[-7, -1, 0, 1, 7], shape=(400, 400))
    )
    right = sparse.random_array((400, 12), density=0.01, rng=random, format="csr")
    whole = right.T @ np.linalg.solve(matrix.toarray(), right.toarray())
    for start, form in zip(
        (0, 4, 8), Fronts(matrix).quadratic_forms(right, np.array([4, 8, 12])), strict=True
    ):
        np.testing.assert_allclose(form, whole[start : start + 4, start : start + 4], atol=1e-9)
