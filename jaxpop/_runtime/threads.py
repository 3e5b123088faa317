"""Keeping LAPACK to one thread while a fit runs.

Most fits' matrices are too small to gain from more. And idle OpenBLAS threads spin, competing with
XLA's own, which makes a fit ten times slower on a busy machine.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import wraps
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

from jaxpop._runtime.batching import cores, is_worker

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LARGE = 1000
_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")

# Made on import, before any thread of ours. Its search takes the loader's lock and then the GIL, so
# it can deadlock with a thread that imports an extension, which takes them in the other order.
_controller = ThreadpoolController()
_owner = threading.RLock()


@contextmanager
def _limited(threads: int, controller: ThreadpoolController = _controller) -> Iterator[None]:
    """The limit is the whole process's, so only one thread at a time sets and restores it."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with controller.limit(limits=threads, user_api="blas"):
            yield
    finally:
        _owner.release()


def one_blas_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _limited(1):
            return function(*arguments, **options)

    return limited


def blas_threads_for(rows: int, lapack: bool = False) -> AbstractContextManager[None]:
    """A context in which a large matrix has every core, unless the user has set a limit.

    With `lapack`, it is for SciPy's alone. NumPy may have its own BLAS, whose threads would spin.
    """
    if rows < _LARGE or is_worker() or any(name in os.environ for name in _LIMITS):
        return nullcontext()
    own = [x["filepath"] for x in _controller.info() if "numpy" not in x["filepath"] or not lapack]
    return _limited(cores(), _controller.select(filepath=own))
