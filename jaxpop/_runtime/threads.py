"""Keeping LAPACK to one thread while a fit runs.

A fit's matrices are too small to gain from more. And idle OpenBLAS threads spin, competing with
XLA's own, which makes a fit ten times slower on a busy machine.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_controller = cache(ThreadpoolController)


def one_blas_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _controller().limit(limits=1, user_api="blas"):
            return function(*arguments, **options)

    return limited
