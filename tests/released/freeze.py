"""Record what a release offers and stores. Run it with that release installed: python freeze.py COMMIT."""

import argparse
import importlib
import inspect
import json
import pickle
import pkgutil
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from pyamg.gallery import poisson

import precond

DOCUMENTED = [
    "precond.cli.main",
    "precond.distributed.DistributedInfo",
    "precond.distributed.local_columns",
    "precond.files.Limits",
    "precond.files.atomic.atomic_path",
    "precond.files.read_vector",
    "precond.petsc.SubmatrixPC",
    "precond.petsc.solve",
]
BENCHMARK_COMMANDS = "distributed", "distributed_solve", "reading", "scaling_case"


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def signatures():
    found = {}
    for name in [f"precond.{name}" for name in precond.__all__] + DOCUMENTED:
        thing = pkgutil.resolve_name(name)
        found[name] = parameters(thing)
        for member, value in inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else ():
            if not member.startswith("_") and value.__module__.startswith("precond"):
                found[f"{name}.{member}"] = parameters(value)
    return found


def flags():
    parser = importlib.import_module("precond.cli.arguments").make_parser()
    commands = parser._subparsers._group_actions[0].choices
    return {
        name: {flag: list(action.choices or ()) for flag, action in command._option_string_actions.items()}
        for name, command in commands.items()
    }


def systems():
    """For each stored Solver: its matrix after the last update, and its options."""
    A = sp.csr_array(poisson((12, 12), format="csr"))
    phases, hub = sp.diags_array(np.exp(1j * np.arange(144))), sp.coo_array(np.full((1, 600), -1e-4))
    chain = sp.csr_array(poisson((600,), format="csr") + sp.eye_array(600))
    return {
        "auto": (A, {}),
        "unused": (A, {"atol": 1e-13, "max_memory": 1e9, "workers": 1}),
        "complex": (phases @ A @ phases.conj(), {"method": "iterative"}),
        "singular": (A - sp.diags_array(A.sum(axis=1)), {"method": "direct"}),
        "near_null": (A, {"method": "multilevel", "B": np.column_stack([np.ones(144), np.arange(144)])}),
        "hub": (sp.block_array([[chain, hub.T], [hub, sp.eye_array(1)]], format="csr"), {"method": "direct"}),
    } | {method: (A, {"method": method}) for method in ("jacobi", "factor", "multilevel", "direct")}


def used_solvers():
    solvers, results = {}, {}
    for name, (A, options) in systems().items():
        x = np.sin(np.arange(A.shape[0]))
        solvers[name] = S = precond.Solver(A if name == "unused" else 1.5 * A, rtol=1e-10, **options)
        if name != "unused":
            S.solve(A @ x**2)
            results[name] = S.update(A).solve(A @ x)
    return {"solvers": solvers, "results": results}


def stored():
    A, small = sp.csr_array(poisson((14, 14), format="csr")), sp.csr_array(poisson((5, 5), format="csr"))
    phases = sp.diags_array(np.exp(1j * np.arange(196)))
    operators = {
        "root": precond.SubmatrixPreconditioner(small),
        "blocks": precond.SubmatrixPreconditioner(small, blocksize=2, scale=True, drop_tol=0.05, dtype=np.float32),
        "adaptive": precond.SubmatrixPreconditioner(small, "cholesky", "adaptive"),
        "multilevel": precond.MultilevelPreconditioner(A),
        "complex_multilevel": precond.MultilevelPreconditioner(phases @ A @ phases.conj()),
        "jacobi": precond.solve(small, np.ones(25), method="jacobi").M,
        "direct": precond.DirectPreconditioner(A),
        "complex_direct": precond.DirectPreconditioner(phases @ A @ phases.conj()),
    }
    others = {
        "split": operators["root"].split(),
        "result": precond.solve(small, np.ones((25, 2)), method="jacobi"),
        "estimate": precond.estimate(small),
        "error": precond.NotSymmetricError("A is not symmetric"),
        "limits": precond.files.Limits(),
    }
    return operators, others


def definite_system():
    A = sp.csr_array(poisson((9, 9), format="csr") + sp.eye_array(81))
    return A, np.cos(np.arange(81))


def functions():
    """What `inverse_factor`, `factorized` and `logdet` return, and what each function gives for one system."""
    A, b = definite_system()
    objects = {method: precond.inverse_factor(A, method=method) for method in ("iterative", "direct")}
    objects |= {"factorized": precond.factorized(A), "logdet": precond.logdet(A)}
    return objects, {method: objects[method] @ b for method in ("iterative", "direct")}, answers()


def answers():
    A, b = definite_system()
    return {
        "spsolve": precond.spsolve(A, b),
        "cg": precond.cg(A, b, rtol=1e-12, M=precond.SubmatrixPreconditioner(A))[0],
        "sample": precond.sample(A, 3, b, rng=0, method="direct"),
        "logdet": precond.logdet(A).value,
    }


def experiment_flags(command):
    with patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown, suppress(SystemExit):
        importlib.import_module(command).main(["--help"])
    return sorted(shown.call_args.args[0]._option_string_actions)


def experiments():
    """The flags of each command, and the benchmark's sections."""
    package = importlib.import_module("experiments")
    names = [f"experiments.{module.name}" for module in pkgutil.iter_modules(package.__path__)]
    names += [f"experiments.benchmarks.{name}" for name in BENCHMARK_COMMANDS]
    commands = {name: experiment_flags(name) for name in names if hasattr(importlib.import_module(name), "main")}
    return {"commands": commands, "sections": list(importlib.import_module("experiments.benchmark").SECTIONS)}


if __name__ == "__main__":
    commit, here = sys.argv[1], Path(__file__).parent
    modules = [module.name for module in pkgutil.walk_packages(precond.__path__, "precond.")]
    offered = {"modules": modules, "signatures": signatures(), "flags": flags(), "experiments": experiments()}
    (here / f"offered-{commit}.json").write_text(json.dumps(offered).replace("]], ", "]],\n") + "\n")
    operators, others = stored()
    products = {name: M @ np.arange(M.shape[0]) for name, M in (operators | {"split": others["split"]}).items()}
    np.savez(here / f"stored/products-{commit}.npz", **products)
    (here / f"stored/objects-{commit}.pickle").write_bytes(pickle.dumps(operators | others))
    (here / f"stored/solvers-{commit}.pickle").write_bytes(pickle.dumps(used_solvers()))
    (here / f"stored/functions-{commit}.pickle").write_bytes(pickle.dumps(functions()))
    for name, M in operators.items():
        precond.save(here / f"stored/{name}-{commit}.npz", M)
