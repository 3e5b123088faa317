"""10,000 members × 101 ages × 100 years, in jaxpop, NumPy, Numba and C.

Each member has nine parameters of its own, and the answer is its total population. Mortality
falls with time, so no survival can be worked out once for all years. All four take the same
second-order step, and the rivals work out their age schedules before the loop.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import betaln
from timing import against, in_turns, ours

import jaxpop as jp

MEMBERS, AGES, YEARS = 10_000, 101, 100
START = 1e5 * np.exp(-((np.arange(AGES) / 75) ** 5))
RANGES = {
    "mortality.level": (2e-5, 8e-5),
    "mortality.slope": (0.08, 0.1),
    "mortality.decline": (0.0, 0.02),
    "fertility.total": (0.7, 1.2),
    "fertility.mean_age": (26.0, 32.0),
    "fertility.spread": (4.5, 6.5),
    "migration.scale": (0.0, 800.0),
    "migration.peak": (22.0, 32.0),
    "migration.spread": (6.0, 14.0),
}


class FallingGompertz(jp.Law):
    level: Array = jp.positive(5e-5)
    slope: Array = jp.positive(0.09)
    decline: Array = jp.real(0.01)

    def __call__(self, age: Any, time: Any) -> Array:
        return self.level * jnp.exp(self.slope * age) * jnp.exp(-self.decline * time)


MODEL = jp.Model(
    mortality=FallingGompertz(),
    fertility=jp.fertility.Beta(1.0, 29.0, 5.5),
    migration=jp.migration.Gaussian(400.0, 27.0, 10.0),
)


def draw(members: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, members) for name, ends in RANGES.items()}


def totals(years: int = YEARS) -> Callable[[jp.Model], Array]:
    start = jp.Population(START, 0)
    return lambda model: jp.solve(model, start, years).total


def ensemble() -> None:
    vary, output = draw(MEMBERS), totals()

    def work() -> np.ndarray:
        return jp.ensemble(output, MODEL, vary).values

    ours(f"{MEMBERS:,} members × {AGES} ages × {YEARS} years, keeping every year's total", work)
    for name, run, target in (
        ("NumPy", in_numpy, 4),
        ("Numba", compile_numba(), 2),
        ("C", compile_c([]), 1 / 1.5),
        ("C with -ffast-math", compile_c(["-ffast-math"]), 0.95),
    ):
        times = in_turns(work, lambda run=run: run(*schedules(vary)), repeats=8)
        against(name, *times, target, 1e-12)


def schedules(vary: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """The rates by member, Lexis triangle and age; and the fall of mortality."""
    level, slope, decline, total, mean_age, spread, scale, peak, width = (
        values[:, None, None] for values in vary.values()
    )
    age = np.arange(AGES) + np.array([[2 / 3], [1 / 3]])
    age[:, -1] = AGES - 0.5
    mean, x = (mean_age - 10) / 46, (age[:, 10:56] - 10) / 46
    concentration = mean * (1 - mean) / (spread / 46) ** 2 - 1
    a, b = mean * concentration, (1 - mean) * concentration
    fertility = np.zeros((len(total), 2, AGES))
    density = np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - betaln(a, b))
    fertility[..., 10:56] = total / 46 * density
    migrants = scale / 2 * np.exp(-0.5 * ((age - peak) / width) ** 2)
    return level * np.exp(slope * age), fertility, migrants, decline.ravel()


def in_numpy(
    hazard: np.ndarray, fertility: np.ndarray, migrants: np.ndarray, decline: np.ndarray
) -> np.ndarray:
    people = np.tile(START, (len(decline), 1))
    total = np.full((len(decline), YEARS + 1), START.sum())
    for year in range(YEARS):
        births = 0.0
        for side in (0, 1):
            fall = np.exp(-decline * (year + (side + 1) / 3))
            survival = np.exp(hazard[:, side] * (-fall[:, None] / 4))
            people *= survival
            exposure = 2 * people[:, 10:56] + migrants[:, side, 10:56]
            births += np.einsum("ma,ma->m", fertility[:, side, 10:56], exposure) / 4
            if side == 1:
                people[:, 0] = births * survival[:, 0]
            people += migrants[:, side]
            people *= survival
            if side == 0:
                people[:, -1] += people[:, -2]
                people[:, 1:-1] = people[:, :-2]
        total[:, year + 1] = people.sum(axis=1)
    return total


def compile_numba() -> Callable[..., np.ndarray]:
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def run(hazard: Any, fertility: Any, migrants: Any, decline: Any) -> np.ndarray:
        total = np.full((len(decline), YEARS + 1), START.sum())
        for member in numba.prange(len(decline)):
            people, older = START.copy(), np.empty(AGES + 1)
            mu, f, m = hazard[member], fertility[member], migrants[member]
            for year in range(YEARS):
                early = -np.exp(-decline[member] * (year + 1 / 3)) / 4
                late = -np.exp(-decline[member] * (year + 2 / 3)) / 4
                births = 0.0
                for age in range(AGES):
                    survival = np.exp(mu[0, age] * early)
                    stayers = people[age] * survival
                    births += f[0, age] * (2 * stayers + m[0, age]) / 4
                    older[age + 1] = (stayers + m[0, age]) * survival
                older[AGES - 1] += older[AGES]
                for age in range(1, AGES):
                    survival = np.exp(mu[1, age] * late)
                    stayers = older[age] * survival
                    births += f[1, age] * (2 * stayers + m[1, age]) / 4
                    people[age] = (stayers + m[1, age]) * survival
                survival = np.exp(mu[1, 0] * late)
                people[0] = (births * survival + m[1, 0]) * survival
                total[member, year + 1] = people.sum()
        return total

    return run


def compile_c(flags: list[str]) -> Callable[..., np.ndarray]:
    source = Path(__file__).with_name("ensemble.c")
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "ensemble.so")
        command = ["cc", "-O3", "-march=native", "-fopenmp", "-shared", "-fPIC", *flags]
        subprocess.run([*command, source, "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(str(built))

    def run(*rates: np.ndarray) -> np.ndarray:
        total = np.empty((len(rates[0]), YEARS + 1))
        library.run(len(total), YEARS, *(array.ctypes for array in (START, *rates, total)))
        return total

    return run
