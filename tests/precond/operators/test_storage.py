import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import precond
from precond import FileFormatError, MultilevelPreconditioner, SubmatrixPreconditioner
from tests.cases import assert_identical, poisson, random_definite

OPTIONS = [
    {},
    {"scale": True, "drop_tol": 0.05, "dtype": np.float32},
    {"pattern": sp.random(30, 30, 0.2, random_state=0), "blocksize": 2},
    {"method": "cholesky", "pattern": "adaptive"},
]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("options", OPTIONS)
def test_a_loaded_preconditioner_acts_and_updates_as_the_original(tmp_path, options, is_complex):
    A = random_definite(30, is_complex=is_complex)
    M = SubmatrixPreconditioner(A, **options)
    M.save(tmp_path / "M")
    loaded = precond.load(tmp_path / "M")
    assert loaded.info == M.info
    assert np.array_equal(loaded.split() @ (loaded @ np.ones(30)), M.split() @ (M @ np.ones(30)))
    for newer in A + sp.eye_array(30), sp.diags_array(A.diagonal()):
        assert_identical(loaded.update(newer).K, M.update(newer).K)


def test_whatever_solve_hands_back_can_be_saved(tmp_path):
    for M in MultilevelPreconditioner(poisson(50, 50)), precond.solve(poisson(4), np.ones(4)).M:
        precond.save(tmp_path / "M.npz", M)
        r = np.arange(M.shape[0])
        assert np.array_equal(precond.load(tmp_path / "M.npz") @ r, M @ r)


def test_no_damage_goes_unnoticed(tmp_path):
    path, M = tmp_path / "M.npz", SubmatrixPreconditioner(poisson(4, 4))
    M.save(path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=300):
        path.write_bytes(whole[:place])
        with pytest.raises(FileFormatError, match="truncated"):
            precond.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << rng.integers(8)]) + whole[place + 1 :])
        try:
            assert_identical(precond.load(path).K, M.K)
        except FileFormatError:
            refused += 1
    assert refused > 200


def test_foreign_and_inconsistent_files_are_refused(tmp_path):
    path, M = tmp_path / "M.npz", SubmatrixPreconditioner(poisson(4, 4))
    M.save(path)
    arrays = dict(np.load(path))
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 4}).encode()
    for write, message in [
        (lambda: path.write_bytes(pickle.dumps(M)), "not a saved"),
        (lambda: sp.save_npz(path, poisson(4)), "read_matrix"),
        (lambda: np.savez(path, **arrays | {"header": np.frombuffer(newer, np.uint8)}), "version 4.*upgrade"),
        (lambda: np.savez(path, **arrays | {"K_indices": arrays["K_indices"] + 1}), "out of range"),
        (lambda: np.savez(path, **arrays | {"K_indices": arrays["K_indices"][::-1]}), "not the pattern"),
        (lambda: np.savez(path, **arrays | {"K_data": np.array([M], object)}), "pickle"),
    ]:
        write()
        with pytest.raises(FileFormatError, match=message):
            precond.load(path)
