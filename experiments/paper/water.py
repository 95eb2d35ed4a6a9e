"""Clusters of water: real overlap matrices from PySCF, and an extended Hückel model on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.transform import Rotation

from experiments.harness.command import bounded
from precond.errors import InputError
from precond.toolkit import require_memory

ORBITALS = 6  # a molecule: O 2s, three O 2p, two H 1s. The paper's matrices have as many.
OCCUPIED = 4
CUTOFF = 1e-12  # gives 128 molecules the density of the paper's matrix, about 0.25

# Past this bound, dropping entries can make the overlap indefinite.
cutoff_option = bounded(float, "a number from 0 to 0.01", lambda value: 0 <= value <= 0.01)

_SPACING = 3.104  # Å: one molecule a cube gives the liquid's density
_JITTER = 0.1  # Å
_BOND, _HALF_ANGLE = 0.9572, np.radians(104.52 / 2)
_HYDROGEN = _BOND * np.array([np.sin(_HALF_ANGLE), 0, np.cos(_HALF_ANGLE)])
_MOLECULE = np.array([np.zeros(3), _HYDROGEN, _HYDROGEN * [-1, 1, 1]])

# The usual parameters of extended Hückel theory, from eV to hartree.
_ENERGIES = np.array([-32.3, -14.8, -14.8, -14.8, -13.6, -13.6]) / 27.211386
_WOLFSBERG_HELMHOLZ = 1.75


def _pyscf() -> Any:
    try:
        from pyscf import gto
    except ImportError as error:
        raise InputError(
            f"water's overlap matrices need PySCF ({error}); install precond's extra `chemistry`, "
            "with pip install '.[chemistry]' in the checkout"
        ) from error
    return gto


def positions(molecules: int, seed: int) -> np.ndarray:
    """O, H, H of each molecule, in Å: on a cubic grid, filled layer by layer, each turned and moved at random."""
    rng, side = np.random.default_rng(seed), max(int(molecules ** (1 / 3) + 1e-9), 1)
    sites = np.column_stack(np.unravel_index(np.arange(molecules), (molecules, side, side)))
    centres = _SPACING * sites + rng.uniform(-_JITTER, _JITTER, (molecules, 3))
    turns = Rotation.from_quat(rng.standard_normal((molecules, 4))).as_matrix()
    return centres[:, None] + _MOLECULE @ turns.transpose(0, 2, 1)


def overlap(molecules: int, seed: int = 0, cutoff: float = CUTOFF) -> sp.csr_array:
    """The overlap of STO-3G's valence orbitals, molecule by molecule, without entries below the cutoff."""
    gto = _pyscf()
    require_memory(20 * (ORBITALS * molecules) ** 2, f"the overlap of {molecules} molecules", "take fewer")
    basis = {"O": gto.basis.load("sto-3g", "O")[1:], "H": "sto-3g"}  # The first shell is the core.
    atoms = list(zip("OHH" * molecules, positions(molecules, seed).reshape(-1, 3).tolist(), strict=True))
    S = gto.M(atom=atoms, basis=basis, verbose=0).intor_symmetric("int1e_ovlp")
    S[abs(S) < cutoff] = 0
    return sp.csr_array(S)


def hamiltonian(S: sp.csr_array) -> sp.csr_array:
    """H[i, i] = hᵢ, and otherwise H[i, j] = 1.75 S[i, j] (hᵢ + hⱼ) / 2, in hartree."""
    h = sp.diags_array(np.tile(_ENERGIES, S.shape[0] // ORBITALS))
    H = sp.csr_array(_WOLFSBERG_HELMHOLZ / 2 * (h @ S + S @ h))
    H.setdiag(h.diagonal())
    return H


@dataclass(frozen=True)
class Band:
    """The band energy tr(PH), and what it becomes with an approximate inverse of S."""

    exact: float
    SPH: np.ndarray

    def energy(self, X: sp.sparray) -> float:
        """tr(S P H X), which is the exact energy if X = S⁻¹."""
        entries = sp.coo_array(X)
        return float((self.SPH[entries.col, entries.row] * entries.data).sum())


def band(S: sp.csr_array, H: sp.csr_array) -> Band:
    """Solve H C = S C ε densely, and put two electrons in each of the lowest states: P = 2 C Cᵀ."""
    n = S.shape[0]
    require_memory(56 * n * n, f"the dense eigenproblem of order {n}", "take fewer molecules")
    C = scipy.linalg.eigh(H.toarray(), S.toarray(), overwrite_a=True, overwrite_b=True)[1]
    C = np.ascontiguousarray(C[:, : n // ORBITALS * OCCUPIED])
    HC = H @ C
    return Band(2 * float((C * HC).sum()), 2 * (S @ C) @ HC.T)
