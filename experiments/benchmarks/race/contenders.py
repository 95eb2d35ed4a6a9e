"""Who takes part, and what the race must know of each."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import scipy.sparse as sp

from experiments.benchmarks.race import ours, peers


class Contender(NamedTuple):
    prepare: Callable[[sp.csr_array, peers.Modes, int], peers.SetUp]
    module: str  # what has to be installed
    direct: bool = False
    threaded: bool = False
    blocks: bool = False  # It solves for several right-hand sides in one call.
    order: Literal["C", "F"] = "F"  # of the blocks that it need not copy
    negative_couplings: bool = False  # It is for matrices with no positive entry off the diagonal.


PEERS = {
    "rslab": Contender(peers.rslab, "rslab", direct=True, threaded=True, blocks=True, order="C"),
    "CHOLMOD": Contender(peers.cholmod, "sksparse.cholmod", direct=True, threaded=True, blocks=True),
    "PARDISO": Contender(peers.pardiso, "pypardiso", direct=True, threaded=True, blocks=True),
    "apxchol": Contender(peers.apxchol, "apxchol", threaded=True, negative_couplings=True),
    "ICC": Contender(partial(peers.petsc, "icc"), "petsc4py.PETSc"),
    "GAMG": Contender(partial(peers.petsc, "gamg"), "petsc4py.PETSc"),
    "BoomerAMG": Contender(partial(peers.petsc, "hypre"), "petsc4py.PETSc"),
    "pyamg aggregation": Contender(peers.aggregation, "pyamg"),
    "pyamg classical": Contender(peers.classical, "pyamg"),
    "Jacobi": Contender(peers.jacobi, "scipy"),
}

OURS = {
    "solve": Contender(ours.solve, "precond", threaded=True, blocks=True, order="C"),
    "solve iterative": Contender(
        partial(ours.solve, method="iterative"), "precond", threaded=True, blocks=True, order="C"
    ),
    "multilevel": Contender(ours.multilevel, "precond", threaded=True),
}

CONTENDERS = OURS | PEERS
ITERATIVE_PEERS = tuple(name for name, peer in PEERS.items() if not peer.direct)
