import importlib.util
import math

import numpy as np
import pytest
import scipy.sparse as sp

from experiments.benchmarks import distributed
from experiments.benchmarks import distributed_report as report
from experiments.benchmarks.distributed_ranks import poisson_rows
from experiments.matrices.problems import poisson


@pytest.mark.parametrize("boxes", [(1, 1, 1), (4, 1, 1), (2, 3, 2)])
def test_the_boxes_rows_are_the_poisson_matrix_numbered_box_by_box(boxes):
    side = 7
    A = sp.vstack([poisson_rows(side, boxes, rank) for rank in range(math.prod(boxes))])
    grid = np.arange(side**3).reshape(side, side, side)
    cuts = [[slice(side * k // count, side * (k + 1) // count) for k in range(count)] for count in boxes]
    order = np.concatenate([grid[x, y, z].ravel() for x in cuts[0] for y in cuts[1] for z in cuts[2]])
    assert np.array_equal(A.toarray(), poisson(side, side, side).toarray()[np.ix_(order, order)])


def solve(matrix, solver, iterations, seconds, converged=True):
    return {"matrix": matrix, "solver": solver, "iterations": iterations, "converged": converged} | {
        "setup": seconds,
        "solve": seconds,
    }


def test_growth_and_times_count_only_what_converged():
    runs = {
        1: {
            "solves": [
                solve("a", "x", 100, 1),
                solve("a", "y", 10, 3),
                solve("b", "x", 9, 1),
                solve("b", "y", 9, 9, False),
            ]
        },
        4: {"solves": [solve("a", "x", 101, 1), solve("a", "y", 15, 1), solve("b", "x", 9, 1), solve("b", "y", 5, 1)]},
    }
    records = report.solve_records(runs, cores=2)
    assert report.iteration_table(records).to_numpy().tolist() == [
        ["a", "100 / 101", "10 / 15"],
        ["b", "9 / 9", "dnc / 5"],
    ]
    growth = report.growth_table(records).iloc[:, 1:].to_numpy()
    np.testing.assert_allclose(growth, [[2, 0, 2, 1, 1.01**0.5], [1, 1, 0, 50, 1.5]])
    np.testing.assert_allclose(report.time_table(records).iloc[:, 1:], [[1, 2, 1], [1, 1, 3]])


def test_the_projection_multiplies_ghosts_by_the_measured_bytes():
    run = {"ghosts": 10, "bytes_received": 700, "rounds": 6}
    table = report.projection_table(run, run)
    assert table["ghosts"].tolist() == [2 * (10**9 / 1024 + 1000), 2 * 125 * 125 + 4 * 125 * 62.5]
    assert table["MB received"][1] == pytest.approx((62_500 * 70 + 6 * 8 * 1024) / 1e6)


def test_without_petsc_the_benchmark_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert distributed.main([]) == 2
    assert "make benchmark-petsc" in capsys.readouterr().err


def test_the_manuals_summary_takes_times_from_the_most_ranks_that_have_cores():
    def run(ranks, iterations):
        return {
            "setups": {"local_columns": {"seconds": 6 / (ranks + 1), "memory": 100 / ranks + 5 * (ranks > 1)}},
            "solves": [solve("Poisson", "x", 9, ranks), solve("Poisson", "y", 9, ranks / 4)],
            "adaptive": {"Poisson": iterations, "stiff": 0},
            "traffic": {"ghosts": 10, "bytes_received": 700, "rounds": 6},
        }

    runs = {1: run(1, 100), 2: run(2, 103), 4: run(4, 95)}
    text = " ".join(report.summary(runs, runs[4]["traffic"], 8, cores=2).split())
    assert "1.50 times as fast on 2 ranks as on 1, and on 4 a rank needs 1.20 times" in text
    assert "1.00 s with y and 4.00 s with x" in text
    assert "at most 5.0%, on 1 matrices" in text
