"""Settings for XLA on a CPU. They apply to jaxpop's own programs, never to the whole process."""

import os
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeAlias

import equinox as eqx
import jax

from jaxpop._fields import is_transformed
from jaxpop._runtime.kept import kept

Settings: TypeAlias = tuple[tuple[str, Any], ...]

FAST_RUN: Settings = (
    ("xla_cpu_prefer_vector_width", 512),
    # XLA's kernel library is the best at matrix products, but slow at sums over one short axis.
    ("xla_cpu_experimental_ynn_fusion_type", "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"),
)
_FEW_MODULES: Settings = (
    ("xla_cpu_use_fusion_emitters", False),
    # XLA would otherwise copy the whole module for each of 32 parts.
    ("xla_cpu_parallel_codegen_split_count", 2),
)
QUICK_COMPILE: Settings = (*FAST_RUN, *_FEW_MODULES, ("xla_backend_optimization_level", 1))
"""For a fit: hundreds of small operations, which take longer to compile than to run."""
RUN_ONCE: Settings = (*_FEW_MODULES, ("xla_backend_optimization_level", 0))
"""For one solution, which takes a thousand times longer to compile than to run."""
ONE_CORE: Settings = (("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),)
"""For a program that each core runs by itself, so that XLA need not share out its loops."""

# The cells, in all steps and draws, from which faster code repays the seconds of compiling it.
_WORTH_QUICK, _WORTH_FAST = 5e5, 1e8


def settings_for(cells: float, least: Settings = RUN_ONCE) -> Settings:
    """For a program that is to step so many `cells`."""
    return FAST_RUN if cells > _WORTH_FAST else QUICK_COMPILE if cells > _WORTH_QUICK else least


@cache
def accepted(settings: Settings) -> dict[str, Any] | None:
    """Those of `settings` that this XLA knows, for `jit`; or None on an accelerator.

    What the user has set in `XLA_FLAGS` stays as it is.
    """
    if jax.default_backend() != "cpu":
        return None
    flags = os.environ.get("XLA_FLAGS", "").split()
    chosen = {flag.lstrip("-").partition("=")[0] for flag in flags}
    wanted = tuple(setting for setting in settings if setting[0] not in chosen)
    return dict(wanted if _known(wanted) else (x for x in wanted if _known((x,))))


@cache
def _known(settings: Settings) -> bool:
    """XLA's options come and go between releases, and one that it refuses fails the whole set."""
    try:
        jax.jit(lambda: 0).lower().compile(dict(settings))
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def jit_with_options(
    function: Callable[..., Any], settings: Settings = QUICK_COMPILE
) -> Callable[..., Any]:
    """`function` under `jit`, compiled with `settings`.

    JAX takes options only for an outermost `jit`, so inside a user's own `jit`, `grad` or `scan`
    the function becomes part of their program and has their options.
    """

    @wraps(function)
    def traced(*arguments: Any, **options: Any) -> Any:
        return kept(function, *arguments, **options)

    outermost = eqx.filter_jit(traced, compiler_options=accepted(settings))  # pyright: ignore
    nested = eqx.filter_jit(function)

    def run(*arguments: Any, **options: Any) -> Any:
        return (nested if is_transformed() else outermost)(*arguments, **options)

    return run
