import math
from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.race import contest as contest_module
from experiments.benchmarks.race import profile
from experiments.benchmarks.race.attempt import Task
from experiments.benchmarks.race.contenders import PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.log import Key, Log, log_in
from experiments.benchmarks.race.processes import Processes
from experiments.benchmarks.race.results import Results
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems import cache, files, grids
from experiments.benchmarks.systems.parts import System

SYSTEMS = ["reservoir_tiny", "topology_tiny"]
CONTEST = Contest(peers=("Jacobi", "rslab", "apxchol"), horizon=3, lead=3)


@pytest.fixture
def race(tmp_path, monkeypatch):
    """Runs a contest as a new process would, among solvers whose seconds on each system are given."""
    calls = []

    def run(seconds, **settings):
        class Scripted(Processes):
            def has(self, name):
                return name in seconds

            def run(self, name, task):
                calls.append(name)
                own = seconds[name][task.stem.endswith(SYSTEMS[1])]
                if own is None:
                    return {"outcome": "wrong", "converged": True, "residual": 1.0}
                solved = {"outcome": "solved", "seconds": own, "converged": True, "residual": 1e-7}
                return solved if own <= task.limit else {"outcome": "stopped"}

        monkeypatch.setattr(contest_module, "Processes", Scripted)
        log_in.cache_clear()
        calls.clear()
        return Results(CONTEST, CONTEST.run(SYSTEMS, Settings(output=tmp_path, **settings)), SYSTEMS)

    run.calls = calls
    return run


TIMES = {"solve": (1, 1), "Jacobi": (2, 9), "rslab": (2.8, 0.25), "apxchol": (8, 0.01)}


@pytest.mark.parametrize("pairs", [False, True])
def test_the_ratio_is_to_the_fastest_peer_that_fits(race, pairs):
    results = race(TIMES, pairs=pairs)
    assert list(results.table["fastest peer"]) == ["Jacobi", "rslab"]
    assert results.mean == pytest.approx(math.sqrt(2 * 0.25))
    assert results.losses() == "A peer wins on 1: topology_tiny (rslab, by 4.00×)."
    assert results.is_publishable(Settings())
    assert [run["paired"] for run in results.standings[SYSTEMS[0]]["Jacobi"].solved] == [False] * 3
    assert len(results.standings[SYSTEMS[0]]["rslab"].runs) == 1
    factors = profile.factors(results)
    assert [list(factors[name]) for name in TIMES] == [[1, 4], [2], [1, 2.8], []]


def test_a_stopped_peer_is_credited_with_the_time_of_stopping(race):
    results = race({"solve": (1, 1), "Jacobi": (50, 50), "rslab": (50, None), "apxchol": (50, 50)})
    assert list(results.table.ratio) == [3, 3]
    assert "On 2 the peers were stopped" in results.summary("ours")


def test_a_peer_that_was_stopped_sooner_than_we_finished_has_not_won(race):
    results = race({"solve": (1, 20), "Jacobi": (50, 50), "rslab": (50, 50), "apxchol": (50, 50)}, patience=15)
    assert results.losses() == "On topology_tiny, ours took longer than the stopped peers were given."


def test_a_wrong_answer_of_ours_is_reported_and_gets_no_time(race):
    results = race(TIMES | {"solve": (1, None)})
    assert (results.forfeits, results.claims(False), results.mean) == (["topology_tiny"], 1, pytest.approx(2))
    assert "1 of 2 systems" in results.summary("ours")
    assert "Only a peer solves topology_tiny" in results.losses()


def test_a_missing_peer_or_system_keeps_the_figures_off_the_page(race):
    assert not race(TIMES, systems=SYSTEMS[:1]).is_publishable(Settings())
    assert not race({name: TIMES[name] for name in ("solve", "Jacobi")}).is_publishable(Settings(partial=True))


def test_a_race_is_resumed_and_ours_is_timed_again_alone(race, tmp_path):
    race(TIMES, systems=SYSTEMS[:1])
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('\n{"system": "cut sho')
    assert race(TIMES, resume=True).is_publishable(Settings())
    assert "apxchol" not in race.calls
    race(TIMES, resume=True)
    assert race.calls == []
    results = race(TIMES | {"solve": (0.5, 0.5)}, only_ours=True)
    assert set(race.calls) == {"solve"}
    assert results.mean == pytest.approx(math.sqrt(4 * 0.5))
    assert "separate runs" in results.conditions(Settings())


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
    with Processes(1) as processes:
        assert processes.has("Jacobi")
        assert processes.run("Jacobi", Task(str(tmp_path / "inconsistent"), 0.005, 1))["outcome"] == "stopped"
        assert processes.run("Jacobi", Task(str(tmp_path / "absent"), 9, 1))["outcome"] == "failed"
        assert processes.run("Jacobi", Task(str(cache.locate(SYSTEMS[0])), 9, 1, 3))["residual"] < 1e-6


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_agrees_with_lapack(name):
    peer = PEERS[name]
    pytest.importorskip(peer.module)
    beam = grids.Cantilever((6, 3, 3))
    elastic = System(beam.stiffness(np.ones(54)), beam.modes[:, 1].copy(), beam.modes)
    A, b, B = cache.load(SYSTEMS[0]) if peer.negative_couplings or "classical" in name else elastic
    x = peer.prepare(A, B, 1)()(b).x
    truth = np.linalg.solve(A.toarray(), b)
    assert np.linalg.norm(x - truth) < 1e-3 * np.linalg.norm(truth)
