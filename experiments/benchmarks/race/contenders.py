"""Who takes part, and what the race must know of each. Of two peers of a kind, the likelier winner stands first."""

from functools import partial
from typing import Any

from experiments.benchmarks.race import gaussian, ours, peers, petsc, variances
from experiments.benchmarks.race.answers import is_backward_stable
from experiments.benchmarks.race.attempt import Contender
from experiments.benchmarks.race.steps import through_sequence

_direct = partial(Contender, direct=True, threaded=True, blocks=True)
_ours = partial(Contender, module="precond", threaded=True, blocks=True, order="C")
_stepping = partial(Contender, trial=through_sequence, threaded=True)
_gaussian = partial(Contender, trial=gaussian.in_turn, threaded=True)
_on_ranks = partial(Contender, module="petsc4py.PETSc", trial=petsc.on_ranks, threaded=True)

# The peers of `solve`.
PEERS = {
    "PARDISO": _direct(peers.pardiso, "pypardiso"),
    "CHOLMOD": _direct(peers.cholmod, "sksparse.cholmod"),
    "rslab": _direct(peers.rslab, "rslab", order="C"),
    "apxchol": Contender(peers.apxchol, "apxchol", threaded=True),
    "ICC": Contender(partial(petsc.alone, "icc"), "petsc4py.PETSc"),
    "BoomerAMG": Contender(partial(petsc.alone, "hypre"), "petsc4py.PETSc"),
    "Jacobi": Contender(peers.jacobi, "scipy"),
    "GAMG": Contender(partial(petsc.alone, "gamg"), "petsc4py.PETSc"),
    "pyamg aggregation": Contender(peers.aggregation, "pyamg"),
    "pyamg classical": Contender(peers.classical, "pyamg"),
}
DIRECT_PEERS = tuple(name for name, peer in PEERS.items() if peer.direct)
ITERATIVE_PEERS = tuple(name for name, peer in PEERS.items() if not peer.direct)

SEQUENCE_PEERS = {
    "CHOLMOD, analysed once": _stepping(peers.KeptAnalysis, "sksparse.cholmod"),
    "pyamg aggregation, kept": _stepping(lambda: peers.aggregation, "pyamg"),
    "pyamg classical, kept": _stepping(lambda: peers.classical, "pyamg"),
}

RANK_PEERS = {
    "parallel BoomerAMG": _on_ranks(lambda: {"pc_type": "hypre"}),
    "block Jacobi": _on_ranks(lambda: petsc.BLOCK_JACOBI),
    "parallel GAMG": _on_ranks(lambda: {"pc_type": "gamg"}),
    "MUMPS": _on_ranks(lambda: {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}, direct=True),
}

# These say "cholesky" for "fsai", since the earlier commits that may be raced know only that name.
_adaptive = {"method": "cholesky", "pattern": "adaptive"}
# Of SubmatrixPreconditioner. The first is the paper's K.
OPTIONS: dict[str, dict[str, Any]] = {
    "K in SciPy's cg": {},
    "K, scaled": {"scale": True},
    "K, scaled and thinned": {"scale": True, "drop_tol": 0.02},
    "K in single precision": {"dtype": "float32"},
    "K on the square": {"pattern": 2},
    "triangular K": {"method": "cholesky"},
    **{f"adaptive K {strength}": _adaptive | {"strength": strength} for strength in (1, 2, 3, 5)},
}

CONTENDERS = {
    **{name: _ours(partial(ours.submatrix, **options)) for name, options in OPTIONS.items() if options},
    **PEERS,
    **SEQUENCE_PEERS,
    **RANK_PEERS,
    "IC(0)": Contender(peers.incomplete_cholesky, "ilupp"),
    "plain CG": Contender(peers.plain, "scipy"),
    "SuperLU": Contender(peers.superlu, "scipy", direct=True),
    "solve": _ours(ours.solve),
    "solve iterative": _ours(partial(ours.solve, method="iterative")),
    "spsolve": _ours(ours.spsolve, accepts=is_backward_stable),
    "multilevel": _ours(ours.multilevel),
    "K in precond.cg": _ours(partial(ours.submatrix, fused=True)),
    "K in SciPy's cg": _ours(ours.submatrix, slower_than="K in precond.cg"),
    "split_cg": _ours(ours.split_cg, slower_than="K in precond.cg"),
    "make_preconditioner": _ours(partial(ours.in_scipy_cg, "make_preconditioner", modes=True)),
    "chosen factor": _ours(partial(ours.in_scipy_cg, "make_preconditioner", method="factor")),
    "our Jacobi": _ours(partial(ours.in_scipy_cg, "make_preconditioner", method="jacobi")),
    "our multilevel": _ours(partial(ours.in_scipy_cg, "MultilevelPreconditioner", modes=True)),
    "our direct": _ours(partial(ours.in_scipy_cg, "DirectPreconditioner")),
    "Solver": _stepping(ours.KeptSolver, "precond"),
    "fresh solve": _stepping(lambda: ours.solve, "precond"),
    "logdet": _gaussian(partial(gaussian.ours, "logdet"), "precond"),
    "sample": _gaussian(partial(gaussian.ours, "sample"), "precond"),
    "CHOLMOD's factor": _gaussian(gaussian.cholmod, "sksparse.cholmod"),
    "selected_inverse": Contender(variances.selected_inverse, "precond", variances.all_variances, threaded=True),
    "draws alone": Contender(variances.draws_alone, "precond", variances.scaled_draws, threaded=True),
    "petsc.solve": _on_ranks(dict, module="precond.petsc"),
}
