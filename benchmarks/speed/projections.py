"""A two-sex projection of 81 ages over 60 years, beside leapfrog's demographic model.

Both get yearly tables. Leapfrog takes survival ratios, whose making is not timed, and has its own
conventions for migrants and births, so the two agree to the error of a one-year step.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from leapfrog_py import run_model
from timing import Timed, against, in_turns, ours

import jaxpop as jp

AGE, YEAR, BATCH = np.arange(81), np.arange(1970, 2030), 1000
SINCE = (YEAR - 1970)[:, None]
START = np.tile(1e5 * np.exp(-((AGE / 70) ** 4)), (2, 1))
HAZARD = np.array([3e-5, 5e-5])[:, None, None] * np.exp(0.095 * AGE - 0.01 * SINCE)
MIGRANTS = np.stack([300 * np.exp(-(((AGE - 27) / 10) ** 2) + 0.005 * SINCE)] * 2)
FERTILITY = 0.17 * np.exp(-(((AGE - 29) / 7) ** 2) - 0.003 * SINCE) * ((AGE >= 15) & (AGE < 50))


def leapfrog() -> None:
    start = jp.Population(START, YEAR[0])
    dying = (jp.migration.Scaled(jp.Table(rates, year=YEAR)) for rates in HAZARD)
    model = jp.Model(
        mortality=jp.BySex(*dying),
        fertility=jp.Table(FERTILITY, year=YEAR),
        migration=jp.BySex(*(jp.migration.Counts(people, year=YEAR) for people in MIGRANTS)),
    )

    def project(model: jp.Model) -> Any:
        return jp.solve(model, start, YEAR[-1] + 1).population

    compiled, inputs = jax.jit(project), leapfrog_inputs(1.0)
    for title, work, target in (
        ("One projection, under jax.jit", lambda: compiled(model), 1.2),
        ("The same, as a plain call", lambda: project(model), 0.6),
    ):
        ours(title, work)
        rival = partial(in_leapfrog, inputs, range(1970, 2031))
        against("leapfrog", *in_turns(work, rival, repeats=100, calls=20), target, 1e-5)

    def last_year(model: jp.Model) -> Any:
        return jp.solve(model, start, YEAR[-1] + 1, every=len(YEAR)).population[1:]

    factors = np.linspace(0.5, 1.5, BATCH)
    vary, each = {"mortality.*.factor": factors}, list(map(leapfrog_inputs, factors))

    def batch() -> np.ndarray:
        return jp.ensemble(last_year, model, vary).values

    ours(f"{BATCH:,} projections", batch)
    mine, (answers, seconds) = in_turns(
        batch, lambda: [in_leapfrog(inputs, [2030]) for inputs in each], repeats=20
    )
    against("leapfrog", mine, Timed(np.array(answers), seconds), 5, 1e-5)


def in_leapfrog(inputs: dict[str, Any], years: Any) -> np.ndarray:
    return run_model(inputs, "DemographicProjection", years)["p_totpop"].T[:, ::-1]


def leapfrog_inputs(factor: float) -> dict[str, Any]:
    """Its axes are age, sex (men first) and year, and it labels a step by the year that ends it."""

    def table(values: np.ndarray) -> np.ndarray:
        values = np.moveaxis(values[::-1], -1, 0) if values.ndim == 3 else values.T
        return np.asfortranarray(np.concatenate([values[..., :1], values], axis=-1))

    def along_cohorts(rates: np.ndarray) -> np.ndarray:
        """A cohort spends half of the year at each of two ages."""
        return (rates + np.pad(rates, ((0, 0), (0, 0), (1, 0)))[..., :-1]) / 2

    hazard = factor * np.concatenate([HAZARD, HAZARD[..., -1:]], axis=-1)
    return {
        "basepop": np.asfortranarray(START[::-1].T),
        "Sx": table(np.exp(-along_cohorts(hazard))),
        "netmigr_adj": table(along_cohorts(MIGRANTS)),
        "asfr": table(FERTILITY[:, 15:50]),
        "tfr": table(FERTILITY).sum(axis=0),
        "births_sex_prop": table(np.tile([1.05 / 2.05, 1 / 2.05], (len(YEAR), 1))),
        "projection_start_year": 1970,
        "projection_period": "midyear",
        "t_ART_start": len(YEAR),
        "hts_per_year": 10,
    }
