"""Local processes as an executor that outlives the death of any of them.

`ProcessPoolExecutor` would fail every pending call when one process dies, leave its processes behind when
its parent is killed, and run the user's script again in each of them.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from numbers import Integral
from queue import LifoQueue
from threading import Lock
from typing import Any

from cournot_pyomo.errors import UsageError

_ATTEMPTS = 2
_MOST_JOBS = 512


class WorkerLost(UsageError):
    """A call ended its process each time that it was tried."""


def check_jobs(jobs: object) -> None:
    if not isinstance(jobs, Integral) or not 1 <= int(jobs) <= _MOST_JOBS:
        raise UsageError(f"jobs is {jobs!r}. Give a whole number of processes from 1 to {_MOST_JOBS}.")


class LocalProcesses(ThreadPoolExecutor):
    """Each thread waits on one process, started when first needed. Leaving the `with` block ends them all."""

    def __init__(self, jobs: int) -> None:
        check_jobs(jobs)
        super().__init__(jobs)
        self._workers = [_Worker() for _ in range(jobs)]
        self._idle: LifoQueue[_Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._call, partial(function, *arguments, **keywords))

    def __exit__(self, *_: object) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.dismiss()
        self.shutdown()
        for worker in self._workers:
            worker.release()

    def _call(self, call: Callable[[], Any]) -> Any:
        worker = self._idle.get()
        try:
            succeeded, answer = worker.ask(pickle.dumps(call))
        finally:
            self._idle.put(worker)
        if succeeded:
            return answer
        raise answer


class _Worker:
    def __init__(self) -> None:
        self._process: Any = None
        self._dismissed = False
        self._starting = Lock()

    def ask(self, call: bytes) -> tuple[bool, Any]:
        for _ in range(_ATTEMPTS):
            with self._starting:
                if self._dismissed:
                    break
                self._process = self._process or _start()
            try:
                pickle.dump(call, self._process.stdin)
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
            except (EOFError, pickle.UnpicklingError, OSError):
                self.release()
        raise WorkerLost("A worker process died twice on the same task. If memory ran out, use fewer jobs.")

    def dismiss(self) -> None:
        """From any thread: end the process, and start no other."""
        with self._starting:
            self._dismissed = True
            if self._process:
                self._process.kill()

    def release(self) -> None:
        with self._starting:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:  # closes its pipes and waits for it
                process.kill()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "cournot_pyomo.analysis.workers.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
    )
