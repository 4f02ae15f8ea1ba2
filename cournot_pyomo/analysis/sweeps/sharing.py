"""Sharing chunks out among workers, so that a lost worker costs at most the run that killed it."""

from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from typing import Any

from cournot_pyomo.analysis.sweeps.chunks import Chunk, failed_chunk, solve_chunk
from cournot_pyomo.analysis.sweeps.stacking import Frames, joined
from cournot_pyomo.analysis.workers.cluster import killed_its_workers, workers_stopped
from cournot_pyomo.analysis.workers.processes import LocalProcesses, WorkerLost

_IN_FLIGHT = 512  # each carries a copy of the case
_DEADLY = "The worker died each time that it tried this run. It may have run out of memory."


def solve_shared(chunks: Iterable[Chunk], executor: Any) -> Iterator[tuple[Chunk, Frames]]:
    """Each chunk with its tables, in the order in which they finish."""
    waiting = iter(chunks)
    pending: dict[Future[Frames], Chunk] = {}
    with LocalProcesses(1) as reserve:
        workers = _Workers(executor, reserve)
        try:
            while True:
                pending |= {workers.submit(s): s for s in islice(waiting, _IN_FLIGHT - len(pending))}
                if not pending:
                    return
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    chunk = pending.pop(future)
                    yield chunk, workers.outcome(future, chunk)
        finally:
            for future in pending:
                future.cancel()


class _Workers:
    """The caller's executor and, should that break for good, a process of our own."""

    def __init__(self, executor: Any, reserve: LocalProcesses) -> None:
        self._executor, self._reserve = executor, reserve

    def submit(self, chunk: Chunk) -> Future[Frames]:
        try:
            return self._executor.submit(solve_chunk, chunk)
        except BrokenExecutor:
            return self._reserve.submit(solve_chunk, chunk)
        except Exception as error:
            raise workers_stopped(error) from error

    def outcome(self, future: Future[Frames], chunk: Chunk) -> Frames:
        try:
            return future.result()
        except BrokenExecutor:
            return self.outcome(self._reserve.submit(solve_chunk, chunk), chunk)
        except Exception as error:
            if not (isinstance(error, WorkerLost) or killed_its_workers(error)):
                raise workers_stopped(error) from error
        if len(chunk.runs) == 1:
            return failed_chunk(chunk, _DEADLY)
        # One at a time, or a run that shared a worker with the deadly one would be blamed too.
        return joined([self.outcome(self.submit(part), part) for part in chunk.run_by_run()])
