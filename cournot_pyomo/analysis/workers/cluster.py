"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from cournot_pyomo.errors import UsageError

_PATIENCE_SECONDS = 10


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
