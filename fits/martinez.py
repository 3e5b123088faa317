"""Martinez, Nungaray and Smith Chowdhury: the United States, 2004–2014, with immigration.

From the paper's staged fit, to its parameters fitted jointly, to the default model.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import optax
import pandas as pd
from _common import locate, panels, run, save, show
from _martinez_laws import MIGRATION, MORTALITY, compare_laws
from _martinez_noise import noise_in_migrants, noise_in_population

import jaxpop as jp

FIRST, LAST, AGES = 2004, 2014, np.arange(85)
CONSTANT_RATE = 0.00871703
FILES = (
    "us/population/US-EST00INT-ALLDATA.csv",
    "us/population/nc-est2019-agesex-res.csv",
    "us/deaths/wonder_mcd_1999-2020_year_singleage_sex.csv",
    "us/births/NCHS_-_Births_and_General_Fertility_Rates__United_States.csv",
    *(f"us/immigration/lpr_profile_total_fy{year}.xls" for year in (2005, *range(2007, 2015))),
)


def read(data: Path) -> tuple[jp.Data, pd.DataFrame]:
    """The population, deaths and births; and the new permanent residents."""
    intercensal, vintage, deaths, births, *residents = locate(data, *FILES)
    return jp.read([intercensal, vintage], deaths, births), jp.read_table(residents, "immigration")


def as_in_paper(table: pd.DataFrame, below: int = len(AGES)) -> pd.DataFrame:
    """Both sexes together, at the ages that the paper uses."""
    keys = [key for key in ("year", "year_end", "age", "age_end") if key in table]
    return table[table.age < below].groupby(keys, as_index=False).sum().assign(sex="total")


def surface(table: pd.DataFrame, column: str = "value") -> np.ndarray:
    """A table's years by its ages."""
    return as_in_paper(table).pivot(index="year", columns="age", values=column).to_numpy()


def error(observed: Any, estimate: Any) -> float:
    return float(np.linalg.norm(observed - estimate) / np.linalg.norm(observed))


def by_quadrature(us: jp.Data, mortality: Any) -> tuple[float, np.ndarray]:
    """The paper's own method: δ, and the population from 2004 to 2015.

    A count is taken as the density at its whole age, and a year's births as the rate on 1 July.
    The solution is linear in δ, so least squares needs no search.
    """
    observed = surface(us.between(FIRST, LAST).population)
    births = us.births[us.births.year.between(FIRST, LAST + 1)]
    dates = births.year.to_numpy() + 0.5
    closed, full = (
        np.asarray(
            jp.analytic.density(
                jp.Model(mortality=mortality, migration=jp.migration.Scaled(MIGRATION, delta)),
                jp.analytic.CubicSpline(AGES, observed[0]),
                AGES[None, :],
                dates[:, None],
                start=dates[0],
                births=jp.analytic.CubicSpline(dates, births.value.to_numpy()),
            )
        )
        for delta in (0.0, 1.0)
    )
    migrants = full - closed
    delta = np.vdot(migrants[:-1], observed - closed[:-1]) / np.vdot(migrants[:-1], migrants[:-1])
    return float(delta), closed + delta * migrants


def least_squares(
    us: jp.Data, model: jp.Model, optimizer: Any, *freeze: str, **options: Any
) -> jp.Fit:
    counts = jp.Data(as_in_paper(us.between(FIRST, LAST).population))
    model = replace(model, births=us.births)
    return jp.fit(
        model, counts, likelihood="least-squares", optimizer=optimizer, freeze=freeze, **options
    )


def staged(us: jp.Data, mortality: Any, migration: Any) -> jp.Fit:
    """δ alone, with the two laws held."""
    model = jp.Model(mortality=mortality, migration=jp.migration.Scaled(migration))
    return least_squares(us, model, "gauss-newton", "mortality", "migration.law")


def joint(us: jp.Data, model: jp.Model) -> jp.Fit:
    """δ, both mortality coefficients and the shape of migration. δ·γ is one parameter."""
    return least_squares(us, model, "optax", "migration.law.scale")


def joint_by_adam(us: jp.Data, model: jp.Model) -> jp.Fit:
    """The same fit by plain Adam, with no other optimiser after it."""
    return least_squares(us, model, optax.adam(1e-2), "migration.law.scale", optimizer_steps=5000)


def fitted(result: jp.Fit) -> np.ndarray:
    return surface(result.to_frame(), "fitted")


def migrants_a_year(result: jp.Fit) -> float:
    return float(result.solution.net_migration.sum()) / (LAST - FIRST)


def main(data: Path, out: Path) -> None:
    us, residents = read(data)
    years = surface(us.between(FIRST, LAST + 1).population)
    observed, in_2015 = years[:-1], years[-1]

    deaths = as_in_paper(us.deaths[us.deaths.year.between(FIRST, LAST)])
    refitted = compare_laws(surface(deaths), observed, as_in_paper(residents, below=65), out)
    noise_in_migrants(out)

    delta, by_paper = by_quadrature(us, MORTALITY)
    constant_delta, by_constant = by_quadrature(us, CONSTANT_RATE)
    closed = least_squares(us, jp.Model(jp.mortality.Polynomial([CONSTANT_RATE])), "gauss-newton")
    show(
        "Table 2, from the published laws",
        [
            ("Gompertz: δ", 0.1380, delta, ".4f"),
            ("  error", 0.023336, error(observed, by_paper[:-1]), ".3%"),
            ("  error of the prediction for 2015", None, error(in_2015, by_paper[-1]), ".3%"),
            ("constant: δ", 48.6622, constant_delta, ".4f"),
            ("  error", 0.039506, error(observed, by_constant[:-1]), ".3%"),
            ("no migration: μ", -0.00013, closed.model.mortality.coefficients[0], ".6f"),
            ("  error", None, closed.relative_error, ".3%"),
        ],
    )
    rows = []
    published = {"Gompertz": (0.1380, 0.023336), "constant": (48.6622, 0.039506)}
    for name, figures in (published | {"Micó": (2.6231, 0.038958)}).items():
        result = staged(us, *refitted[name])
        rows.append((f"{name}: δ", figures[0], result.model.migration.factor, ".4f"))
        rows.append(("  error", figures[1], result.relative_error, ".3%"))
    show("Table 2, from the refitted laws", rows)

    fits = {"staged": staged(us, MORTALITY, MIGRATION)}
    fits["joint"] = joint(us, fits["staged"].model)
    fits["default model"] = jp.fit(us.between(FIRST, LAST))
    print(f"\nThe joint fit {fits['joint'].summary()}")
    adam = joint_by_adam(us, fits["staged"].model)
    gap = (adam.parameters.estimate / fits["joint"].parameters.estimate - 1).abs().max()
    print(f"\nAdam alone {adam.status}, with every parameter within {gap:.0e} of that, relatively")
    for step in (0, 10, 100, 1000, adam.steps):
        print(f"  loss after {step:>5,} steps: {adam.loss_history[step]:.4f}")
    noise_in_population(fits["joint"])
    rows = [("the paper's method: error", 0.023336, error(observed, by_paper[:-1]), ".3%")]
    for name, result in fits.items():
        rows.append((f"{name}: error", None, error(observed, fitted(result)), ".3%"))
        rows.append(("  net migrants a year", None, migrants_a_year(result), ",.0f"))
    show("From staged to joint, ages 0-84", rows)

    figure, axes = panels(len(fits), sharex=True)
    figure.set_size_inches(8, 6)
    for panel, (name, result) in zip(axes, fits.items(), strict=True):
        gap = (observed - fitted(result)) / 1e3
        image = panel.pcolormesh(
            AGES + 0.5, range(FIRST, LAST + 1), gap, cmap="RdBu_r", vmin=-300, vmax=300
        )
        title = f"{name.capitalize()}: {error(observed, fitted(result)):.2%}"
        panel.set(title=title, yticks=[FIRST, 2009, LAST])
    axes[-1].set(xlabel="age")
    figure.colorbar(image, ax=axes, label="observed − fitted, thousands", extend="both")
    save(figure, out, "martinez_residuals")

    figure, (left, right) = panels(1, 2, sharey=True)
    left.plot(AGES, observed[-1] / 1e6, "k.", label="Census Bureau")
    for name, result in fits.items():
        left.plot(AGES, fitted(result)[-1] / 1e6, label=name)
    left.set(title="2014, fitted", xlabel="age", ylabel="millions")
    right.plot(AGES, in_2015 / 1e6, "k.", label="Census Bureau")
    right.plot(AGES, by_paper[-1] / 1e6, label="the paper's method")
    right.set(title="2015, predicted", xlabel="age")
    for panel in (left, right):
        panel.legend(frameon=False)
    save(figure, out, "martinez_population")


if __name__ == "__main__":
    run(main, __doc__, data=True)
