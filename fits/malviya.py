"""Malviya et al.: transport with migration and crude-rate births, in closed form and on a grid.

The paper has formulas but no data or figures, so the inputs here are made up.
"""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from _common import panels, run, save, show

import jaxpop as jp

SPEED, DEATH_RATE, PEOPLE, YEARS = 0.8, 0.012, 1e6, 30.0
OLDEST = 160.0  # Mortality does not rise with age here, so the tail is long.


def birth_rate(time: Any) -> Any:
    return 0.028 - 0.0003 * time


def immigrants(time: Any) -> Any:
    return 9000 + 100 * time


def emigrants(time: Any) -> Any:
    return 4000 * jnp.exp(-0.02 * time)


def profile(age: Any, scale: float) -> Any:
    """A gamma density with a mean age of `4·scale`."""
    return (age / scale) ** 3 * jnp.exp(-age / scale) / (6 * scale)


def initial(age: Any) -> Any:
    """A half-normal density that meets the first births at age 0."""
    height = birth_rate(0.0) / SPEED
    return PEOPLE * height * jnp.exp(-jnp.pi * (height * age / 2) ** 2)


MODEL = jp.Model(
    mortality=DEATH_RATE,
    births=jp.CrudeRate(lambda age, time: birth_rate(time)),
    migration=jp.migration.Net(
        arrivals=lambda age, time: immigrants(time) * profile(age, 7.5),
        departures=lambda age, time: emigrants(time) * profile(age, 6.0),
    ),
    ageing_speed=SPEED,
)


def total(time: Any) -> Any:
    """The unstructured model, `P' = (b − d)·P + g`."""
    return jp.analytic.total(
        PEOPLE,
        time,
        birth_rate=birth_rate,
        death_rate=DEATH_RATE,
        migrants=lambda time: immigrants(time) - emigrants(time),
    )


def births(time: Any) -> Any:
    return birth_rate(time) * total(time)


def closed_form(age: Any, time: Any) -> Any:
    """The paper's solution, whose births come from the unstructured total."""
    return jp.analytic.density(MODEL, initial, age, time, births=births, panels=40)


def on_a_grid(step: float, method: str = "characteristics") -> jp.Solution:
    start = jp.Population.from_density(initial, 0, OLDEST, width=step * SPEED)
    return jp.solve(MODEL, start, YEARS, every=1, method=method)


def errors(solution: jp.Solution) -> tuple[float, float, float]:
    """Relative errors at the end: below and above the first newborns' age, and of the total."""
    age = solution.age[:-1] + solution.width / 2
    found = np.asarray(solution.population)[-1, 0, :-1] / solution.width
    expected, born_since = np.asarray(closed_form(age, YEARS)), age < SPEED * YEARS
    younger, older = (
        float(np.linalg.norm((found - expected)[side]) / np.linalg.norm(expected[side]))
        for side in (born_since, ~born_since)
    )
    return younger, older, abs(float(solution.total[-1] / total(YEARS)) - 1)


def main(out: Path) -> None:
    labels = ("born since the start", "there at the start", "total")
    for method in ("characteristics", "crank-nicolson"):
        coarse, fine = (errors(on_a_grid(step, method)) for step in (0.25, 0.125))
        rows = zip(labels, coarse, fine, [".1e"] * 3, strict=True)
        show(f"Error of {method}", rows, columns=("step 1/4", "step 1/8"))

    solution, age = on_a_grid(0.125), np.linspace(0, 100, 201)
    renewed = jp.analytic.density(MODEL, initial, age, YEARS, panels=40, oldest=OLDEST)
    show(
        f"After {YEARS:g} years",
        [
            ("total: unstructured, and on the grid", total(YEARS), solution.total[-1], ",.0f"),
            ("density at age 0: b·P/c, and by renewal", births(YEARS) / SPEED, renewed[0], ",.2f"),
        ],
        columns=("formula", "reproduced"),
    )

    figure, (left, right) = panels(1, 2)
    for year in (0, 10, 20, 30):
        (line,) = left.plot(age, closed_form(age, float(year)), label=f"year {year}")
        middles = solution.age[:1000:40] + solution.width / 2
        density = solution.population[year, 0, :1000:40] / solution.width
        left.plot(middles, density, ".", color=line.get_color())
    left.set(
        title="Closed form (lines) and grid (dots)", xlabel="age", ylabel="people per year of age"
    )
    left.legend(frameon=False)
    right.plot(solution.time, total(solution.time) / 1e6, label="unstructured")
    right.plot(solution.time, solution.total / 1e6, "k.", label="age-structured")
    right.set(title="Total", xlabel="year", ylabel="millions")
    right.legend(frameon=False)
    save(figure, out, "malviya")


if __name__ == "__main__":
    run(main, __doc__)
