"""Settings for XLA on a CPU. They apply to jaxpop's own programs, never to the whole process."""

import os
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
RUN_ONCE: Settings = (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 0))
"""For one solution, which takes a thousand times longer to compile than to run."""


@cache
def accepted(settings: Settings) -> dict[str, Any] | None:
    """`settings` for `jit`; or None on an accelerator, or under an XLA that does not know them.

    What the user has set in `XLA_FLAGS` stays as it is.
    """
    if jax.default_backend() != "cpu":
        return None
    flags = os.environ.get("XLA_FLAGS", "").split()
    chosen = {flag.lstrip("-").partition("=")[0] for flag in flags}
    options = {name: value for name, value in settings if name not in chosen}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return None
    return options


@cache
def quickly(function: Callable[..., Any], settings: Settings = QUICK_COMPILE) -> Callable[..., Any]:
    """`function` under `jit`, compiled quickly. JAX allows that only outside any other `jit`."""
    return eqx.filter_jit(function, compiler_options=accepted(settings))  # pyright: ignore
