"""The first stages of Martinez et al.: laws fitted straight to deaths and to immigrants."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import panels, save, show

import jaxpop as jp

# The paper's equations 3, 4 and 6. Its year 2004 is the estimate for 1 July.
ORIGIN = 2004.5
PUBLISHED = {"γ": 137464.1856, "β": 0.001871913, "σ": 34.741176748, "λ": 0.008333126}
MIGRATION = jp.migration.Gaussian(
    PUBLISHED["γ"], PUBLISHED["σ"], (2 * PUBLISHED["β"]) ** -0.5, PUBLISHED["λ"], ORIGIN
)
MORTALITY = jp.mortality.Gompertz(1.8106e-4, 0.0644)
# Its table 1: the relative error and the AIC, by the age below which rates are used.
TABLE_1 = {
    75: {"constant": (0.3428, -1234.3), "Micó": (0.0398, -1931.0), "Gompertz": (0.0375, -1961.9)},
    85: {"constant": (0.8305, -1091.6), "Micó": (0.1064, -1846.1), "Gompertz": (0.2303, -1569.3)},
}
UNFITTED = jp.migration.Gaussian(decay=0.0, origin=ORIGIN)


def by_five_years(values: np.ndarray) -> pd.DataFrame:
    """Years by five-year groups, as a table of values at the paper's ages 2, 7, 12, …"""
    year, group = np.indices(values.shape).reshape(2, -1)
    keys = {"year": ORIGIN + year, "sex": "total", "age": 5 * group + 2, "age_end": 5 * group + 2}
    return pd.DataFrame(keys | {"value": values.ravel()})


def in_symbols(law: Any) -> dict[str, Any]:
    return {"γ": law.scale, "β": 0.5 / law.spread**2, "σ": law.peak, "λ": law.decay}


def fit_mortality(rates: pd.DataFrame) -> dict[str, jp.LawFit]:
    polynomial = jp.mortality.Polynomial.of_degree
    return {
        "constant": jp.fit_law(polynomial(0), rates),
        "Gompertz": jp.fit_law(jp.mortality.Gompertz(), rates, log=True),
        # On the rates themselves there is no minimum: the hump runs off to ever higher ages.
        "Micó": jp.fit_law(jp.mortality.Mico(), rates, log=True),
        **{f"degree {degree}": jp.fit_law(polynomial(degree), rates) for degree in range(1, 9)},
    }


def compare_laws(
    deaths: np.ndarray, people: np.ndarray, residents: pd.DataFrame, out: Path
) -> dict[str, tuple[Any, Any]]:
    """Print the comparisons. Returns the mortality and migration laws of each row of table 2."""
    deaths, people = (counts.reshape(len(counts), -1, 5).sum(-1) for counts in (deaths, people))
    rates = by_five_years(deaths / people)
    for below, published in TABLE_1.items():
        dying = fit_mortality(rates[rates.age < below])
        table = jp.compare(dying)[["relative_error", "aic", "converged"]]
        table["negative"] = [dying[name].law(np.arange(below), 0).min() < 0 for name in table.index]
        table = table.join(pd.DataFrame(published, ["published_error", "published_aic"]).T)
        print(f"\nTable 1, ages 0-{below - 1}\n{table.round(4).to_string(na_rep='-')}")

    arriving = {
        "Gaussian": jp.fit_law(UNFITTED, residents, counts=True),
        "Micó": jp.fit_law(jp.migration.Mico(origin=ORIGIN), residents, counts=True),
    }
    gompertz, found = dying["Gompertz"].law, in_symbols(arriving["Gaussian"].law)
    found["γ"] *= 5  # The paper's γ is people in a five-year group.
    # The paper's errors for ages 0-74 are near these, which divide by the norm of ages 0-84.
    young, norm = rates[rates.age < 75], np.linalg.norm(rates.value)
    constant_gap = np.linalg.norm(young.value - young.value.mean())
    gompertz_gap = np.linalg.norm(young.value.to_numpy() - gompertz(young.age.to_numpy(), ORIGIN))
    show(
        "The laws, refitted",
        [
            ("constant μ", 0.00871703, dying["constant"].law.coefficients[0], ".6f"),
            ("Gompertz level", MORTALITY.level, gompertz.level, ".4e"),
            ("Gompertz slope", MORTALITY.slope, gompertz.slope, ".5f"),
            (
                "constant: residual at 0-74, over the norm of 0-84",
                0.3428,
                constant_gap / norm,
                ".2%",
            ),
            ("Gompertz: the same", 0.0375, gompertz_gap / norm, ".2%"),
            *((f"migration {name}", PUBLISHED[name], found[name], ".6g") for name in found),
            ("Gaussian migration: error", 0.0827, arriving["Gaussian"].relative_error, ".2%"),
            ("  AIC", 2958.2, arriving["Gaussian"].aic, ".1f"),
            ("Micó's migration: error", 0.094, arriving["Micó"].relative_error, ".2%"),
            ("  AIC", 3014.96, arriving["Micó"].aic, ".1f"),
        ],
    )

    figure, (left, right) = panels(1, 2)
    age = np.linspace(0, 84, 169)
    left.semilogy(rates.age, rates.value, "k.", markersize=3)
    for name in TABLE_1[85]:
        left.plot(age, dying[name].law(age, ORIGIN), label=name)
    left.set(title="Death rates, 2004–2014", xlabel="age", ylabel="per person per year", ylim=5e-5)
    per_age = residents.value / (residents.age_end - residents.age) / 1e3
    right.hlines(per_age, residents.age, residents.age_end, "k", linewidth=0.5)
    for name, result in arriving.items():
        right.plot(age[age < 65], result.law(age[age < 65], 2009.5) / 1e3, label=f"{name}, 2009")
    right.set(title="New permanent residents", xlabel="age", ylabel="thousands per year of age")
    for panel in (left, right):
        panel.legend(frameon=False)
    save(figure, out, "martinez_laws")
    return {
        name: (dying[name].law, arriving.get(name, arriving["Gaussian"]).law)
        for name in TABLE_1[85]
    }
