import math
import os
import subprocess
import sys
from collections import Counter
from contextlib import closing
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from experiments.benchmarks.race import profile, releases
from experiments.benchmarks.race.answers import Answer, has_small_residual, is_backward_stable
from experiments.benchmarks.race.attempt import Task, attempt
from experiments.benchmarks.race.contenders import CONTENDERS, PEERS, SEQUENCE_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.log import COLD, Key, Log, log_in
from experiments.benchmarks.race.processes import Processes
from experiments.benchmarks.race.results import race as run_race
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems import cache, files, grids
from experiments.benchmarks.systems.parts import System
from precond import InputError

SYSTEMS = ["reservoir_tiny", "topology_tiny"]
CONTEST = Contest(peers=("Jacobi", "rslab", "apxchol"), horizon=3, lead=3)


@pytest.fixture
def race(tmp_path, monkeypatch):
    """Runs a contest as a new process would, among solvers whose seconds on each system are given."""
    calls = []

    def run(seconds, *contests, imports=None, **settings):
        def scripted(self, name, task):
            calls.append(name)
            own, importing = seconds[name][task.source.endswith(SYSTEMS[1])], (imports or {}).get(name, 0)
            if own is None:
                return {"outcome": "wrong", "converged": True, "residual": 1.0}
            solved = {"outcome": "solved", "seconds": own, "converged": True, "residual": 1e-7}
            solved |= {"cold": importing + own} if task.cold_limit else {}
            return solved if own <= max(task.limit, task.cold_limit - importing) else {"outcome": "stopped"}

        monkeypatch.setattr(Processes, "has", lambda self, name: name in seconds)
        monkeypatch.setattr(Processes, "run", scripted)
        log_in.cache_clear()
        calls.clear()
        return [run_race(each, SYSTEMS, Settings(output=tmp_path, **settings)) for each in contests or [CONTEST]][-1]

    run.calls = calls
    return run


TIMES = {"solve": (1, 1), "Jacobi": (2, 9), "rslab": (2.8, 0.25), "apxchol": (8, None)}


@pytest.mark.parametrize("pairs", [False, True])
def test_the_ratio_is_to_the_fastest_peer_that_fits(race, pairs):
    results = race(TIMES, pairs=pairs)
    assert list(results.table["fastest peer"]) == ["Jacobi", "rslab"]
    assert results.mean == pytest.approx(math.sqrt(2 * 0.25))
    assert results.losses() == "A peer wins on 1: topology_tiny (rslab, 4.00×)."
    assert results.is_publishable
    assert [run["paired"] for run in results.standings[SYSTEMS[0]]["Jacobi"].solved] == [False] * 2
    assert len(results.standings[SYSTEMS[1]]["rslab"].solved) == 3
    assert len(results.standings[SYSTEMS[0]]["rslab"].runs) == 1
    factors = profile.factors(results)
    assert [list(factors[name]) for name in TIMES] == [[1, 4], [2], [1, 2.8], []]


def test_a_stopped_peer_is_credited_with_the_time_of_stopping(race):
    results = race({"solve": (1, 1), "Jacobi": (50, 50), "rslab": (50, None), "apxchol": (50, 50)})
    assert list(results.table.ratio) == [3, 3]
    assert "at least **3.00 times**" in results.summary("ours")


def test_a_peer_that_was_stopped_sooner_than_we_finished_has_not_won(race):
    results = race({"solve": (1, 20), "Jacobi": (50, 50), "rslab": (50, 50), "apxchol": (50, 50)}, patience=15)
    assert results.losses() == "On topology_tiny, ours took longer than the stopped peers were given."


def test_a_wrong_answer_of_ours_is_reported_and_gets_no_time(race):
    results = race(TIMES | {"solve": (1, None)})
    assert (results.forfeits, results.claims(False), results.mean) == (["topology_tiny"], 1, pytest.approx(2))
    assert "1 of 2 systems" in results.summary("ours")
    assert "Only a peer solves topology_tiny" in results.losses()


def test_a_missing_peer_or_system_keeps_the_figures_off_the_page(race):
    assert not race(TIMES, systems=SYSTEMS[:1]).is_publishable
    assert not race({name: TIMES[name] for name in ("solve", "Jacobi")}, partial=True).is_publishable


def test_a_race_is_resumed_and_ours_is_timed_again_alone(race, tmp_path):
    race(TIMES, systems=SYSTEMS[:1])
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('\n{"system": "cut sho')
    assert race(TIMES, resume=True).is_publishable
    assert race.calls.count("apxchol") == 1
    race(TIMES, resume=True)
    assert race.calls == []
    results = race(TIMES | {"solve": (0.5, 0.5)}, only_ours=True)
    assert set(race.calls) == {"solve"}
    assert results.mean == pytest.approx(math.sqrt(4 * 0.5))
    assert results.conditions == ["times from separate runs"]


def test_a_peer_that_loses_warm_may_win_cold(race):
    times = {"solve": (1, 1), "rslab": (0.5, 0.5), "Jacobi": (2, 50), "apxchol": (50, 50)}
    warm = race(times, replace(CONTEST, cold=True, horizon=0), imports={"solve": 1, "rslab": 4})
    cold = replace(warm, clock=COLD)
    assert (list(warm.table["fastest peer"]), list(warm.table.ratio)) == (["rslab", "rslab"], [0.5, 0.5])
    assert (list(cold.table["fastest peer"]), list(cold.table.ratio)) == (["Jacobi", "rslab"], [1, 2.25])


def test_contests_share_their_peers_runs(race):
    race(TIMES)
    alone = race.calls.copy()
    race(TIMES | {"spsolve": (1, 1)}, CONTEST, replace(CONTEST, ours="spsolve"))
    assert sorted(name for name in race.calls if name != "spsolve") == sorted(alone)


@pytest.mark.parametrize(
    ("ours", "peer", "ratio"),
    [(2, 99, 7.5), (2, None, 7.5), (1, None, 10), (99, 3, 0.2), (None, 0.001, 0.01), (99, 99, math.nan)],
)
def test_in_a_capped_contest_no_answer_counts_as_the_patience(race, ours, peer, ratio):
    results = race({"solve": (ours, ours), "Jacobi": (peer, peer)}, Contest(peers=("Jacobi",), lead=10, capped=True))
    assert results.mean == pytest.approx(ratio, nan_ok=True)


def test_the_slower_twin_of_a_stopped_contender_is_not_run(race):
    fused, plain = (Contest(name, (), capped=True) for name in ("K in precond.cg", "K in SciPy's cg"))
    results = race({fused.ours: (4, 99), plain.ours: (5, 99)}, fused, plain)
    assert race.calls.count(plain.ours) == 1
    assert results.standings[SYSTEMS[1]][plain.ours].stopped


def test_who_fails_or_is_too_slow_on_one_column_gets_no_more(race):
    times = {"solve": (0.1, 0.1), "Jacobi": (None, None), "rslab": (0.1, 0.1), "apxchol": (50, 50)}
    race(times)
    before = Counter(race.calls)
    race(times, CONTEST, replace(CONTEST, columns=32, horizon=0))
    assert set(Counter(race.calls) - before) == {"solve", "rslab"}


def test_the_last_winner_goes_first(race):
    race(TIMES | {"Jacobi": (2, 0.1)})
    race(TIMES, systems=SYSTEMS[1:])
    assert race.calls[:2] == ["solve", "Jacobi"]


def test_a_peer_that_could_be_the_fastest_is_not_stopped():
    for contest in CONTEST, replace(CONTEST, horizon=0):
        assert contest.limit(1, 2, Settings()) > 2
        assert contest.limit(math.inf, math.inf, Settings()) == 15


def test_the_log_is_read_back(tmp_path):
    key = Key("a", "solve")
    for seconds in 3, 1, 2:
        Log(tmp_path / "runs.jsonl").add(key, {"outcome": "solved", "seconds": seconds, "paired": False})
    assert Log(tmp_path / "runs.jsonl")[key].seconds == 2


def test_a_process_is_stopped_at_its_limit_and_serves_again(tmp_path):
    A, b, _ = grids.pressure((20, 20, 20))
    files.save(System(A, b + 1), tmp_path / "inconsistent")
    with closing(Processes(1, cold=True)) as processes:
        assert processes.has("Jacobi")
        assert processes.run("Jacobi", Task(str(tmp_path / "inconsistent"), 0.005, 1))["outcome"] == "stopped"
        assert processes.run("Jacobi", Task(str(tmp_path / "absent"), 9, 1))["outcome"] == "failed"
        run = processes.run("Jacobi", Task(str(cache.locate(SYSTEMS[0])), 9, 1, 3, cold_limit=9))
        assert run["residual"] < 1e-6
        assert {"cold", "seconds"} <= set(run)


def test_a_cold_run_finds_no_solver_loaded():
    program = "import sys, experiments.benchmarks.race.worker; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    libraries = {each.module.split(".")[0] for each in CONTENDERS.values()} - {"scipy"}
    assert "scipy.sparse.linalg" in loaded
    assert not loaded & {*libraries, "threadpoolctl", "scipy.ndimage", "scipy.optimize"}


def test_a_small_residual_is_not_enough_for_a_direct_solve():
    A, b, _ = cache.load(SYSTEMS[0])
    x = np.linalg.solve(A.toarray(), b)
    x += np.linalg.solve(A.toarray(), b - A @ x)
    near = np.linalg.solve(A.toarray(), b * (1 + 1e-7))
    assert (is_backward_stable(A, x, b), is_backward_stable(A, near, b)) == (True, False)
    assert (has_small_residual(A, near, b), has_small_residual(A, 2 * x, b)) == (True, False)


@pytest.mark.parametrize("name", ["Solver", "fresh solve", *SEQUENCE_PEERS])
def test_a_contender_follows_a_sequence(name):
    pytest.importorskip(CONTENDERS[name].module)
    with patch("experiments.benchmarks.race.attempt.alarm"):
        assert attempt(CONTENDERS[name], Task("heat_tiny", 9, 1))["outcome"] == "solved"


def test_a_wrong_answer_in_a_sequence_gets_no_time():
    wrong = CONTENDERS["Solver"]._replace(prepare=lambda: lambda *_: lambda: lambda b, x0: Answer(b))
    assert attempt(wrong, Task("heat_tiny", 9, 1)) == {"outcome": "wrong"}


@pytest.mark.parametrize("name", [*PEERS, "IC(0)", "plain CG", "SuperLU"])
def test_a_peer_agrees_with_lapack(name):
    peer = CONTENDERS[name]
    pytest.importorskip(peer.module)
    beam = grids.Cantilever((6, 3, 3))
    elastic = System(beam.stiffness(np.ones(54)), beam.modes[:, 1].copy(), beam.modes)
    A, b, B = cache.load(SYSTEMS[0]) if name in ("apxchol", "pyamg classical", "IC(0)") else elastic
    x = peer.prepare(A, B, 1)()(b).x
    truth = np.linalg.solve(A.toarray(), b)
    assert np.linalg.norm(x - truth) < 1e-3 * np.linalg.norm(truth)


def test_an_earlier_commit_runs_in_turn_with_the_checkout(race):
    results = race({"solve": (0.1, 0.2), "solve@abc": (0.4, 0.2)}, Contest(peers=()), against="abc")
    assert race.calls == ["solve", "solve@abc"] * 6
    assert [finding.value for finding in results.gains("ours")] == pytest.approx([2, 1, 0])
    slower = race({"solve": (0.1, None), "solve@abc": (0.1, 0.2)}, Contest(peers=()), against="abc")
    assert not slower.gains("ours")[-1].met


def test_an_earlier_commits_library_is_the_one_that_is_imported(tmp_path, monkeypatch):
    def git(*arguments):
        subprocess.run(["git", "-c", "user.name=a", "-c", "user.email=a@b", *arguments], cwd=tmp_path, check=True)

    (tmp_path / "precond").mkdir()
    (tmp_path / "precond/__init__.py").write_text("age = 'old'")
    for arguments in ("init", "-q"), ("add", "."), ("commit", "-qm", "Old"):
        git(*arguments)
    (tmp_path / "precond/__init__.py").write_text("age = 'new'")
    monkeypatch.setattr(releases, "ROOT", tmp_path)
    variables = os.environ | releases.environment(releases.resolve("HEAD"))
    program = [sys.executable, "-c", "import precond; print(precond.age)"]
    assert subprocess.check_output(program, cwd=tmp_path, env=variables, text=True) == "old\n"
    with pytest.raises(InputError, match="name a commit"):
        releases.resolve("no-such-commit")
