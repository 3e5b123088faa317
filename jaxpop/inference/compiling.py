"""Compiling a fit quickly.

A fit is hundreds of small operations around a few large matrix products, and XLA takes longer to
compile it than to run it. These settings halve that wait and leave the run as fast.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import equinox as eqx
import jax

_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@cache
def quick_options() -> dict[str, Any]:
    """The settings, or none on an accelerator or under a version of XLA that refuses them."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        return {}
    return _QUICK


@cache
def quickly(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under `jit` with those settings. JAX allows them only outside any other `jit`."""
    return eqx.filter_jit(function, compiler_options=quick_options() or None)  # pyright: ignore
