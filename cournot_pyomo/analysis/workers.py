"""Where work runs: local processes that outlive the death of any of them, or a Dask cluster.

`ProcessPoolExecutor` would fail every pending call when one process dies, leave its processes behind when
its parent is killed, and run the user's script again in each of them.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Integral
from queue import LifoQueue
from threading import Lock
from typing import Any

from cournot_pyomo.errors import UsageError

_ATTEMPTS = 2
_MOST_JOBS = 512
_PATIENCE_SECONDS = 10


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
    command = [sys.executable, "-P", "-m", "cournot_pyomo.analysis.workers"]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    # In a session of its own, as Ctrl-C is for the parent, which then ends its workers.
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, start_new_session=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Any]:
    """The cluster whose scheduler is at `address`, once it has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask. Install it with pip install 'cournot_pyomo[dask]', or use --jobs."
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise UsageError("--scheduler needs the address that `dask scheduler` printed.")
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {address} ({error}). Give the one that `dask scheduler` printed."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise UsageError(f"The scheduler has no workers. Start some with `dask worker {address}`.") from None
        try:
            yield as_executor(client)
        except Exception as error:
            if not (killed_its_workers(error) or isinstance(error, CancelledError | ImportError)):
                raise
            raise workers_stopped(error) from error


def as_executor(executor: Any) -> Any:
    """With the futures of `concurrent.futures`, which a Dask client's own are not."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise UsageError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    return executor


def killed_its_workers(error: BaseException) -> bool:
    """Whether Dask gave up on a task. Judged by name, as Dask may not be installed."""
    return type(error).__name__ == "KilledWorker"


def workers_stopped(error: Exception) -> UsageError:
    cause = ": ".join(filter(None, [type(error).__name__, str(error)]))
    return UsageError(
        f"The workers stopped ({cause}). Check that they are up, with enough memory and this version of "
        "cournot_pyomo, and try again. A sweep that writes its results resumes."
    )


def serve() -> None:
    """The program of a local worker: it answers pickled calls on its standard streams until they close."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not land among the answers
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the parent has gone
        while True:
            call = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps((True, pickle.loads(call)()))
            except Exception as error:
                answer = pickle.dumps((False, error))
            answers.write(answer)
            answers.flush()


if __name__ == "__main__":
    serve()
    os._exit(0)  # at once, since an ordinary exit would try again to flush a broken pipe
