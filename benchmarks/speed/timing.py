"""Timing, checking and printing one row."""

import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

Work = Callable[[], Any]


class Timed(NamedTuple):
    answer: Any
    seconds: float


def best(work: Work, repeats: int = 5, calls: int = 1) -> Timed:
    """The least time of a call, over `repeats` runs of `calls` calls."""
    answer, times = None, []
    for _ in range(repeats):
        began = time.perf_counter()
        for _ in range(calls):
            answer = jax.block_until_ready(work())
        times.append((time.perf_counter() - began) / calls)
    return Timed(answer, min(times))


def in_turns(*works: Work, repeats: int, calls: int = 1) -> list[Timed]:
    """`best` for each work, taking turns, so that the machine's slow spells fall on all alike."""
    rounds = [[best(work, 1, calls) for work in works] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def ours(title: str, work: Work, repeats: int = 5, calls: int = 1) -> Timed:
    """Time jaxpop. Compiling is what the first call takes beyond a warm one."""
    print(f"\n{title} (load {os.getloadavg()[0]:.1f})", flush=True)
    first, warm = best(work, 1), best(work, repeats, calls)
    compiling = max(first.seconds - warm.seconds, 0)
    print(
        f"  jaxpop {duration(warm.seconds)}, compiling {compiling:.1f} s,"
        f" peak memory {peak_gigabytes():.2f} GB",
        flush=True,
    )
    return warm


def against(name: str, mine: Timed, rival: Timed, target: float | None, tolerance: float) -> None:
    """Print how many times faster jaxpop is. `tolerance` bounds the relative difference."""
    difference = np.linalg.norm(mine.answer - rival.answer) / np.linalg.norm(rival.answer)
    if not difference <= tolerance:
        sys.exit(f"  {name}: the answers differ by {difference:.1e}, above {tolerance:g}")
    ratio = rival.seconds / mine.seconds
    goal = "" if target is None else f"; target {target:.2g}: {verdict(ratio >= target)}"
    print(
        f"  {name} {duration(rival.seconds)} against {duration(mine.seconds)}, "
        f"agrees to {difference:.0e}: jaxpop is {ratio:.2f} times as fast{goal}",
        flush=True,
    )


def at_most(name: str, value: float, limit: float) -> None:
    print(f"  {name} {value:.2f}; at most {limit:g}: {verdict(value <= limit)}", flush=True)


def peak_gigabytes(of: int = resource.RUSAGE_SELF) -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(of).ru_maxrss * unit / 1e9


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 0.1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def verdict(met: bool) -> str:
    return "met" if met else "NOT MET"
