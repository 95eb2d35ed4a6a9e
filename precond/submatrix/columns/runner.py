"""Where a set-up runs (threads and ranks), and where its time goes."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from ...errors import warn
from ...inputs import check_choice, check_workers
from ...parallel import collectives, schedules
from ...parallel.threads import run_tasks


class Runner:
    """Collective if comm is given: every rank makes one, and calls the same methods."""

    def __init__(self, workers: Any = None, comm: Any = None, schedule: Any = "cost", progress: Any = False) -> None:
        self.began = time.perf_counter()
        self.comm = collectives.check_comm(comm)
        self.ranks = 1 if comm is None else int(comm.size)
        self.communication_time = self.gather_time = self.dense_time = 0.0
        shared_cores = None if comm is None else collectives.share_of_cores(comm)
        with self.together():
            self.workers = check_workers(shared_cores if workers is None else workers)
            self.schedule = check_choice(schedule, "schedule", schedules.SCHEDULES)
        if comm is None and schedule != "cost":
            warn(
                f"schedule={schedule!r} has no effect on one process, since it divides the columns among MPI ranks; "
                f"pass comm=MPI.COMM_WORLD with it, or workers= for threads"
            )
        self.progress = bool(progress) and (comm is None or comm.rank == 0)

    def together(self) -> AbstractContextManager[None]:
        """A stretch of local work whose failure on any rank is raised on all."""
        return collectives.agreed(self.comm)

    @contextmanager
    def communicating(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.communication_time += time.perf_counter() - began

    def add_work(self, gathering: float, dense: float) -> None:
        """Count seconds that were summed over the threads."""
        self.gather_time += float(gathering) / self.workers
        self.dense_time += float(dense) / self.workers

    def run(
        self,
        items: np.ndarray,
        costs: Callable[[], np.ndarray],
        cut: Callable[[np.ndarray], list[np.ndarray]],
        new_worker: Callable[[], Callable[[np.ndarray], Any]],
    ) -> tuple[list[np.ndarray], list[Any]]:
        """Cut this rank's share of the items into tasks, and run them. Returns the tasks and their results."""
        if self.comm is None and not self.progress:
            return (whole := cut(items)), run_tasks(new_worker, whole, self.workers)
        tasks: list[np.ndarray] = []
        results: list[Any] = []
        with (
            schedules.shares(self.comm, self.schedule, items, costs) as shares,
            self._counting(new_worker, -(-len(items) // self.ranks)) as counted,
        ):
            for share in shares:
                new = cut(share)
                results += run_tasks(counted, new, self.workers)
                tasks += new
        return tasks, results

    @contextmanager
    def _counting(self, new_worker: Callable[[], Callable[[np.ndarray], Any]], total: int) -> Iterator[Any]:
        if not self.progress:
            yield new_worker
            return
        from tqdm.auto import tqdm

        def new_counting_worker() -> Callable[[np.ndarray], Any]:
            worker = new_worker()

            def work(task: np.ndarray) -> Any:
                result = worker(task)
                with bar.get_lock():
                    bar.update(min(len(task), total - bar.n))
                return result

            return work

        with tqdm(total=total, unit=" submatrices") as bar:
            yield new_counting_worker
            bar.update(total - bar.n)
