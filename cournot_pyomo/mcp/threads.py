"""Keeping the BLAS to one thread while solving."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

from cournot_pyomo.mcp.algebra.matrices import SMALL


def one_thread(size: int) -> AbstractContextManager[object]:
    """Our dense blocks are small, and idle BLAS threads spin between them at the expense of the sparse work."""
    return nullcontext() if size <= SMALL else _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
