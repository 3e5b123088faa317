"""Settings for XLA on a CPU. They apply to jaxpop's own programs, never to the whole process."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import equinox as eqx
import jax

Settings: TypeAlias = tuple[tuple[str, Any], ...]

FAST_RUN: Settings = (
    ("xla_cpu_prefer_vector_width", 512),
    # XLA's kernel library is the best at matrix products, but slow at sums over one short axis.
    ("xla_cpu_experimental_ynn_fusion_type", "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"),
)
QUICK_COMPILE: Settings = (
    *FAST_RUN,
    ("xla_cpu_use_fusion_emitters", False),
    ("xla_backend_optimization_level", 1),
)
"""For a fit: hundreds of small operations, which take longer to compile than to run."""


@cache
def accepted(settings: Settings) -> dict[str, Any] | None:
    """`settings` for `jit`; or None on an accelerator, or under an XLA that does not know them."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: 0).lower().compile(dict(settings))
    except jax.errors.JaxRuntimeError:
        return None
    return dict(settings)


@cache
def quickly(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under `jit`, compiled quickly. JAX allows that only outside any other `jit`."""
    return eqx.filter_jit(function, compiler_options=accepted(QUICK_COMPILE))  # pyright: ignore
