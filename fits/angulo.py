"""Angulo, López-Marcos and Milner: US women from 1990 to 2000 and 2010, with a maximum age."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _common import locate, panels, run, save, show

import jaxpop as jp

OLDEST = 117
STEP = 1 / 64
GROUPS = np.r_[0, 1, 5:105:5]
MOTHERS = np.array([10, 15, 18, 20, 25, 30, 35, 40, 45, 50])
TABLE = np.loadtxt(
    Path(__file__).parent / "tables" / "angulo_fertility.csv", delimiter=",", skiprows=1
)
YEARS, BIRTH_RATES = TABLE[:, 0], TABLE[:, 1:] / 1000

# The published errors of 2000, by age.
ERRORS = {
    (0, 10): "3%",
    (10, 40): "7 to 10%",
    (40, 75): "3 to 4%",
    (75, 95): "under 1.5%",
    (95, 100): "5.4%",
    (100, OLDEST): "30%",
}
# The paper's table 2, for each form in age and in time, and the lowest and highest of its errors.
FORMS = {
    "constant, fixed": (jp.Table(BIRTH_RATES[0], MOTHERS[:-1], 50), "1.6 to 4.3%"),
    "linear, fixed": (jp.fertility.Interpolated(BIRTH_RATES[0], MOTHERS[:-1], 50), "1.1 to 4.0%"),
    "constant, constant": (jp.Table(BIRTH_RATES, MOTHERS[:-1], 50, YEARS), "4.2 to 6.6%"),
    "linear, linear": (
        jp.fertility.Interpolated(BIRTH_RATES, MOTHERS[:-1], 50, YEARS),
        "-2.8 to -1.1%",
    ),
    "constant, linear": (
        jp.fertility.Interpolated(BIRTH_RATES, MOTHERS[:-1], 50, YEARS, "time"),
        "4.3 to 6.6%",
    ),
}
# Some rows of its table 3: the first age in 2000, and the effect of the mortality of 2000.
IMPACTS = {30: -0.001, 50: -0.004, 60: -0.015, 70: -0.03, 80: -0.07, 90: -0.21, 95: -0.415}


class Women(NamedTuple):
    """Tables of US women with a row for each year and a column for each age."""

    counts: Any
    death_rates: Any
    birth_rates: Any


def load(data: Path) -> Women:
    names = "us/deaths/USA.Population.txt", "us/deaths/USA.Mx_1x1.txt", "us/births/USAasfrRR.txt"
    tables = map(jp.read_table, locate(data, *names), ("population", "mortality", "fertility"))
    women = (table.loc[table["sex"] == "female"] for table in tables)
    return Women(*(table.pivot(index="year", columns="age", values="value") for table in women))


def life_table(women: Women, year: int) -> jp.LifeTable:
    return jp.LifeTable.from_rates(women.death_rates.loc[year].to_numpy(), sex="female")


def mortality(women: Women, year: int) -> jp.mortality.FiniteAge:
    return jp.mortality.FiniteAge.from_survivors(life_table(women, year).lx, OLDEST)


def census(women: Women, year: int) -> np.ndarray:
    """Single years of age, and 100+."""
    return np.add.reduceat(women.counts.loc[year].to_numpy(), np.arange(101))


def density(women: Women, year: int, shape: str = "constant", ends: Any = (None, None)) -> Any:
    grouped = np.add.reduceat(census(women, year), GROUPS)
    return jp.ungroup(grouped, GROUPS, OLDEST, shape=shape, ends=ends)


def first_women(women: Women, year: int, step: float) -> jp.Population:
    """The counts as they come: constant within each year of age, and from 110 to 117."""
    counts = women.counts.loc[year].to_numpy()
    spread = jp.ungroup(counts, range(len(counts)), OLDEST, shape="constant")
    return spread.population(year, step, ["female"])


def ten_years(model: jp.Model, start: jp.Population) -> np.ndarray:
    """The people by single year of age, and 100+, a decade after `start`."""
    cells = np.asarray(jp.solve(model, start, start.time + 10, every=10).population)[-1, 0]
    return np.add.reduceat(cells, np.arange(101) * round(1 / start.width))


def errors(counted: np.ndarray, projected: np.ndarray, width: int = 5) -> np.ndarray:
    """The share of the count that the projection lacks, in groups of `width` years."""
    first = np.arange(0, len(counted), width)
    return 1 - np.add.reduceat(projected, first) / np.add.reduceat(counted, first)


def span(values: Any, form: str = ".1%") -> str:
    lowest, highest = format(np.min(values), form), format(np.max(values), form)
    return lowest if lowest == highest else f"{lowest.rstrip('%')} to {highest}"


def maximum_ages(women: Women, exponents: list[float]) -> list[float]:
    """The least-squares pole of `C/(pole − a)^α`, for 1990 and 2000 and from age 80, 85 and 90."""
    poles, found = np.arange(101, 200.1, 0.1), []
    for year in (1990, 2000):
        hazard = -np.diff(np.log(life_table(women, year).lx))
        for first in (80, 85, 90):
            curves = np.power.outer(np.subtract.outer(poles, np.r_[first:100] + 0.5), exponents)
            # With C at its best, the error is least where the curve is most nearly parallel.
            parallel = hazard[first:100] @ (1 / curves) / np.linalg.norm(1 / curves, axis=1)
            found.append(poles[parallel.max(axis=1).argmax()])
    return found


def orders(model: jp.Model, start: Any, coarsest: float) -> dict[str, float]:
    """The order of convergence of the density, in the largest error, from three steps."""
    runs = []
    for halvings in range(3):
        people = start.population(1990, coarsest / 2**halvings, ["female"])
        cells = np.asarray(jp.solve(model, people, 2000, every=10).population)[-1, 0, :-1]
        runs.append(cells.reshape(-1, 2**halvings).sum(axis=1))
    change = np.abs(np.diff(runs, axis=0))
    parts = {"0": change, "100": change[:, round(100 / coarsest) :]}
    parts["110"] = change[:, round(110 / coarsest) :]
    return {f"ages {age} to {OLDEST}": np.log2(a.max() / b.max()) for age, (a, b) in parts.items()}


def trending(women: Women, form: str) -> jp.Model:
    """Each group's trend through 1970 to 2000: exponential for deaths, of `form` for births."""
    years = np.array([1970, 1980, 1990, 2000])
    young = GROUPS[GROUPS <= 80]
    deaths = [life_table(women, year).abridge(young).mx[:-1] for year in years]
    slope = jp.Trend.through(deaths, years + 0.5, young[:-1], 80).slope
    single = women.birth_rates.loc[years].reindex(columns=range(50), fill_value=0).to_numpy()
    births = np.add.reduceat(single, MOTHERS[:-1], axis=1) / np.diff(MOTHERS)
    return jp.Model(
        mortality=jp.Trend(mortality(women, 2000), slope, 2000.5, young[:-1], 80),
        fertility=jp.Trend.through(births, years + 0.5, MOTHERS[:-1], 50, form),
    )


def main(data: Path, out: Path) -> None:
    women = load(data)
    rows = [
        (f"exponent {alpha}", None, span(maximum_ages(women, [alpha]), ".0f"), "")
        for alpha in (1, 2, 3)
    ]
    free = span(maximum_ages(women, list(np.arange(1, 15, 0.02))), ".0f")
    show("Maximum age", [*rows, ("exponent free, age at most 200", "117", free, "")])

    hazard, fertility = mortality(women, 1990), FORMS["linear, fixed"][0]
    model = jp.Model(mortality=hazard, fertility=fertility)
    start, counted = first_women(women, 1990, STEP), census(women, 2000)
    projected = ten_years(model, start)
    missed = errors(counted, projected)
    rows = [
        (f"ages {first} to {end}", published, span(missed[first // 5 : end // 5]), "")
        for (first, end), published in ERRORS.items()
    ]
    second = jp.Population(counted, 2000, sexes=["female"])
    residual = np.asarray(jp.residual_migration(model, first_women(women, 1990, 1), second))[0]
    rows.append(("immigrants aged 10 to 40, millions", 5.4, residual[10:40].sum() / 1e6, ".1f"))
    show("Women missing in 2000, in five-year groups", rows)

    rows = []
    for form, (law, published) in FORMS.items():
        children = ten_years(jp.Model(mortality=hazard, fertility=law), start)
        rows.append((form, published, span(errors(counted, children, 1)[:10]), ""))
    show("Girls missing at ages 0 to 9, by fertility in age, in time", rows)

    impact = errors(projected, ten_years(jp.Model(mortality(women, 2000), fertility), start))
    rows = [(f"ages {a} to {a + 5}", old, impact[a // 5], ".1%") for a, old in IMPACTS.items()]
    show("Effect of the mortality of 2000", rows)

    girls = jp.stable.renewal(model, start, 1990)[1][0]
    shapes = {
        "constant": density(women, 1990),
        "linear": density(women, 1990, "linear", (None, 0)),
        "quadratic": density(women, 1990, "quadratic", (girls, 0)),
    }
    rows = []
    for shape, spread in shapes.items():
        other = ten_years(model, spread.population(1990, STEP, ["female"]))
        rows.append((shape, None, np.abs(errors(projected, other)[:20]).max(), ".1%"))
    show("Largest change below age 100 on starting from five-year groups", rows)
    measured = orders(model, shapes["quadratic"], 4 * STEP)
    show("Order of convergence", [(ages, 2, order, ".2f") for ages, order in measured.items()])

    stable = jp.stable.population(model, open_age=OLDEST)
    rows = [
        ("net reproduction", None, stable.net_reproduction, ".4f"),
        ("Lotka's r", None, stable.intrinsic_rate, ".6f"),
        ("exponent of the tail", None, hazard.exponent, ".2f"),
    ]
    show("The rates of 1990", rows)

    later = first_women(women, 2000, STEP)
    futures = {form: ten_years(trending(women, form), later) for form in ("exponential", "linear")}
    rows = [
        (f"{form} trends in fertility", None, f.sum() / 1e6, ".1f") for form, f in futures.items()
    ]
    show(
        "Women in 2010, millions",
        [*rows, ("counted", None, census(women, 2010).sum() / 1e6, ".1f")],
    )

    draw_inputs(out, women, shapes)
    draw_results(out, women, projected, residual, futures["exponential"])


def draw_inputs(out: Path, women: Women, shapes: dict[str, Any]) -> None:
    age = np.arange(0, OLDEST - 0.5, 0.125)
    figure, (deaths, births, people) = panels(1, 3)
    for year in (1990, 2000):
        deaths.semilogy(age, mortality(women, year)(age, year), label=str(year))
    deaths.set(title="Mortality", ylabel="hazard per year")
    for form in ("constant", "linear"):
        births.plot(age, FORMS[f"{form}, fixed"][0](age, 1990), label=form)
    births.set(title="Fertility, 1990", ylabel="births per woman per year", xlim=(8, 52))
    for shape, spread in shapes.items():
        people.plot(age, spread(age) / 1e6, label=shape, linewidth=1)
    people.set(title="Women, 1990", ylabel="millions per year of age")
    for panel in figure.axes:
        panel.set_xlabel("age")
        panel.legend(frameon=False)
    save(figure, out, "angulo_inputs")


def draw_results(
    out: Path, women: Women, projected: np.ndarray, residual: np.ndarray, future: np.ndarray
) -> None:
    age = np.arange(100) + 0.5
    figure, ((first, error), (arrivals, second)) = panels(2, 2)
    for panel, year, result in ((first, 2000, projected), (second, 2010, future)):
        panel.plot(age, census(women, year)[:100] / 1e6, "k", label="counted")
        panel.plot(age, result[:100] / 1e6, ".", color="C3", label="projected, no migration")
        panel.set(title=f"Women, {year}", ylabel="millions per year of age")
        panel.legend(frameon=False)
    error.bar(np.arange(2.5, 105, 5), 100 * errors(census(women, 2000), projected), width=4.5)
    error.set(title="Women missing in 2000", ylabel="% of the count")
    arrivals.bar(age[10:40], residual[10:40] / 1e3)
    arrivals.set(title="Immigrants of the 1990s, as a residual", ylabel="thousands")
    for panel in figure.axes:
        panel.set_xlabel("age")
    save(figure, out, "angulo_results")


if __name__ == "__main__":
    run(main, __doc__, data=True)
