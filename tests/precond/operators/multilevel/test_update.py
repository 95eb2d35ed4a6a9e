import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import precond
from precond import MultilevelPreconditioner, NotPositiveDefiniteError
from tests.cases import neumann, poisson
from tests.precond.operators.multilevel.systems import iterations, plate, rough, shuffled

SYSTEMS = {
    "diffusion": lambda: (rough(50, 1), None),
    "singular": lambda: (neumann(50, 50), None),
    "no order": lambda: shuffled(poisson(145, 145)),
    "elasticity": lambda: plate(50),
}


def stiffened(A):
    return sp.csr_array(3 * A + sp.diags_array(0.01 * A.diagonal() * np.random.default_rng(0).random(A.shape[0])))


@pytest.mark.parametrize("name", SYSTEMS)
def test_copies_act_and_update_alike_and_leave_the_original(name, tmp_path):
    A, B = SYSTEMS[name]()
    M, x, A2 = MultilevelPreconditioner(A, B), np.sin(np.arange(A.shape[0])), stiffened(A)
    copies = [copy.copy(M), pickle.loads(pickle.dumps(M))]
    M.save(tmp_path / "M")
    copies.append(precond.load(tmp_path / "M"))
    before = M @ x
    assert abs(M.levels[0].A - A).max() < 1e-6 * abs(A).max()
    for other in copies:
        assert np.array_equal(other @ x, before)
        assert np.array_equal(other.update(A2) @ x, copies[0] @ x)
        assert (other.levels[0].P != M.levels[0].P).nnz == 0
    assert np.array_equal(M @ x, before)
    assert iterations(A2, copies[0]) <= iterations(A2, MultilevelPreconditioner(A2, B)) + 3


def test_a_changed_pattern_builds_anew_with_the_same_modes(tmp_path):
    A, B = plate(30)
    MultilevelPreconditioner(A, B).save(tmp_path / "M")
    tie = sp.csr_array(([1e4, -1e4], ([0, 0], [0, 900])), (1, 1800))
    A2, x = sp.csr_array(A + tie.T @ tie), np.ones(1800)
    assert np.array_equal(precond.load(tmp_path / "M").update(A2) @ x, MultilevelPreconditioner(A2, B) @ x)


def test_a_refused_matrix_changes_nothing():
    A, x = poisson(50, 50), np.ones(2500)
    M = MultilevelPreconditioner(A)
    before = M @ x
    with pytest.raises(NotPositiveDefiniteError):
        M.update(A - 0.1 * sp.eye_array(2500))
    assert np.array_equal(M @ x, before)


@pytest.mark.parametrize(
    ("name", "change"), [("order", np.zeros_like), ("null_indices", lambda indices: indices + 10**6)]
)
def test_a_damaged_order_or_null_space_is_refused(name, change, tmp_path):
    MultilevelPreconditioner(shuffled(neumann(145, 145))[0]).save(tmp_path / "M")
    arrays = dict(np.load(tmp_path / "M"))
    np.savez(tmp_path / "bad.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(precond.FileFormatError):
        precond.load(tmp_path / "bad.npz")
