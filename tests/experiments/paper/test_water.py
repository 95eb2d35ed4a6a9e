import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import pdist

from experiments import band_energy, overlap
from experiments.paper import water
from tests.experiments.paper.runs import run


@pytest.fixture
def gto():
    return pytest.importorskip("pyscf.gto", reason="install the extra `chemistry`")


@pytest.mark.parametrize("molecules", [1, 7, 27, 130])
def test_molecules_keep_their_shape_and_their_distance(molecules):
    atoms = water.positions(molecules, 0)
    assert np.array([pdist(molecule) for molecule in atoms]) == pytest.approx(
        np.tile([0.9572, 0.9572, 1.5139], (molecules, 1)), abs=1e-4
    )
    assert (pdist(atoms[:, 0]) > 2.9).all()


def test_the_overlap_is_that_of_the_full_basis_without_the_core(gto):
    atoms = list(zip("OHH" * 5, water.positions(5, 2).reshape(-1, 3), strict=True))
    full = gto.M(atom=atoms, basis="sto-3g")
    valence = ["O 1s" not in label for label in full.ao_labels()]
    expected = full.intor("int1e_ovlp")[np.ix_(valence, valence)]
    assert water.overlap(5, 2, 1e-4).toarray() == pytest.approx(np.where(abs(expected) < 1e-4, 0, expected), abs=1e-13)


def test_energies_follow_the_papers_formulas(gto):
    sparse = water.overlap(6)
    band = water.band(sparse, water.hamiltonian(sparse))
    S, H = sparse.toarray(), water.hamiltonian(sparse).toarray()
    levels, C = scipy.linalg.eigh(H, S)
    P, X = 2 * C[:, :24] @ C[:, :24].T, np.random.default_rng(0).random(S.shape)
    assert levels[24] - levels[23] > 0.1  # an insulator
    assert band.exact == pytest.approx(2 * levels[:24].sum(), rel=1e-12)
    assert band.energy(sp.csr_array(np.linalg.inv(S))) == pytest.approx(band.exact, rel=1e-12)
    assert band.energy(sp.csr_array(X)) == pytest.approx(np.trace(S @ P @ H @ X), rel=1e-12)


@pytest.mark.slow
def test_blocks_and_refinement_reach_the_papers_error(gto, tmp_path, capsys):
    data = run(band_energy, tmp_path, "--molecules 128 --cutoffs 1e-12").set_index("method")
    assert data.error["identity"] > data.error["submatrix"] > 1e-7
    assert data.error[["by molecule", "refined"]].max() < 1e-7
    assert data.inverse_density["by molecule"] < 0.5
    assert "6.96e-08" in capsys.readouterr().out


def test_the_structure_is_written_entry_by_entry(gto, tmp_path):
    data = run(overlap, tmp_path, "--molecules 9")
    written = sp.coo_array((data.overlap, (data.row, data.column))).toarray()
    assert written == pytest.approx(np.triu(water.overlap(9).toarray()), rel=1e-12, abs=0)


@pytest.mark.parametrize("module", [band_energy, overlap])
def test_without_pyscf_the_extra_is_named(module, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    assert module.main(["-o", str(tmp_path)]) == 2
    assert "extra `chemistry`" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
