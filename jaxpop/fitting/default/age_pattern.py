"""Priors on net migration that suit the age pattern which a place's own counts show.

A campus, a prison or a retirement town moves people at ages and rates for which no national
pattern prepares a prior. So the prior is widened at the ages where cohorts are seen to change, as
an adaptive penalty is (Zou, 2006), and the fit starts from those changes. The scales here are
first guesses: the fit multiplies each by a factor that it estimates.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from jaxpop.fitting.default.cohort_change import CohortChange, net_migration
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import data_grid
from jaxpop.rates.basis import cubic, group_reached
from jaxpop.rates.migration.intercensal import Intercensal
from jaxpop.rates.migration.surface import FEW_GROUPS, Surface, mobility

ByGroup: TypeAlias = Float[np.ndarray, "sex group"]

# A high net rate for a nation's young adults, per person per year. It has an intensity of about 1.
_NATIONAL_PEAK = 0.03
# The plain surface serves while no intensity is above this, and lasting detail is below that.
_MILD_INTENSITY, _MILD_DETAIL = 0.5, 0.002
# Over these ages, what cohorts lose is ever more a matter of mortality.
_RETIRED = (75, 90)
# Arrivals and departures together, per person per year, at the most mobile ages of a county.
_TURNOVER = 0.4
# A year's shock to an age group of any size, per person, at an intensity of 1.
_SHOCK = 0.008
# About the median size of nations' net rates among young adults.
_LEAST_RATE = 0.004
_LARGEST_TOWN = 500_000


def adapted(
    surface: Surface, tables: Mapping[str, Rows], sexes: tuple[str, ...], *, knows_mortality: bool
) -> list[Surface]:
    """The net migration rate of each sex: `surface`, with the terms that these counts call for."""
    population = tables["population"]
    grid = data_grid(population, (), sexes, human=True)
    edges = np.unique(np.round(population.at(population.year.max()).age))
    change = net_migration(tables, grid) if grid.width == 1 and len(edges) > 2 else None
    if change is None:
        return [surface] * len(sexes)

    ages, scale, years = change.age, float(surface.scale), len(surface.yearly)
    member = group_reached(ages, tuple(edges)) == np.arange(len(edges))[:, None]
    # Within the open group, the change of a cohort is an artefact of ungrouping.
    counted = member * (ages <= edges[-1])
    mean_of = (counted / counted.sum(axis=1, keepdims=True)).T
    intensity, people = _intensity(change, edges), change.people @ member.T
    profile, smooth = _profile(surface, change, edges, intensity)
    rough, noise = (change.rate - smooth) @ mean_of, change.variance @ mean_of**2
    if not knows_mortality:
        # A rate of their own would let the oldest die at any rate, and come back as migrants.
        rough = rough * np.interp(edges, _RETIRED, (1, 0))

    # Few groups that are counted every year can afford a term for each count.
    has_shocks = len(edges) < FEW_GROUPS and len(np.unique(population.year)) > years
    is_rough = np.average(rough**2 - noise, weights=people**2) > _MILD_DETAIL**2
    if not (has_shocks or is_rough or intensity.max() > _MILD_INTENSITY):
        return [surface] * len(sexes)

    excess = np.maximum(rough**2 - noise, 0)
    variance = (excess + gaussian_filter1d(excess.mean(axis=0), 1.0)) / 2 + _MILD_DETAIL**2
    terms = {
        "profile": profile,
        "intensity": intensity,
        "detail": rough * variance / (variance + noise) / scale,
        "detail_scale": np.sqrt(variance) / scale,
    }
    surface = replace(surface, edges=edges)
    if has_shocks:
        mobile = mobility(ages) @ mean_of
        chance = _TURNOVER * mobile * change.is_count / (people + 1)
        terms["shock_scale"] = np.sqrt(chance + _SHOCK**2 * (mobile**2 + intensity**2)) / scale
        terms["shocks"] = np.zeros((len(sexes), years, len(edges)))
        # The shocks do the work of the drift, which keeps only one cubic in age.
        surface = replace(surface, drift=np.zeros((len(surface.drift), 4)), drift_knots=(0, 100))
    return [
        replace(surface, **{name: values[sex] for name, values in terms.items()})
        for sex in range(len(sexes))
    ]


def intercensal(tables: Mapping[str, Rows], sexes: tuple[str, ...]) -> list[Intercensal]:
    """The net migration rate of each sex, between counts that are years apart."""
    population = tables["population"]
    grid, last = data_grid(population, (), sexes, human=True), population.at(population.year.max())
    change = net_migration(tables, grid) if grid.width == 1 else None
    if change is None or len(np.unique(population.age)) < 3:
        return [Intercensal.between(population.year, _LEAST_RATE)] * len(sexes)
    rate = gaussian_filter1d(change.rate, 2.0)
    scale = float(np.hypot(_LEAST_RATE, np.sqrt(np.mean(rate[:, 10:50] ** 2))))
    law = Intercensal.between(population.year, scale)

    # In a nation, sharp features are more often errors of its censuses.
    excess = np.sqrt(np.maximum(rate**2 - change.variance, 0)) * np.interp(
        change.age, _RETIRED, (1, 0)
    )
    if last.value.sum() > _LARGEST_TOWN or excess[:, 10:70].max() < _NATIONAL_PEAK:
        return [law] * len(sexes)
    edges = np.unique(np.round(last.age))
    size = gaussian_filter1d((excess + excess.mean(axis=0)) / 2, 3.0, mode="nearest") / 2
    return [
        replace(law, detail=0 * edges, detail_scale=np.interp(edges, change.age, own), edges=edges)
        for own in size
    ]


def _intensity(change: CohortChange, edges: np.ndarray) -> ByGroup:
    """How much migration there is near each of `edges`, beyond noise.

    Large rates are steadier for their size than small ones, so it grows as their square root.
    """
    size = np.sqrt(np.maximum(change.rate**2 - change.variance, 0)) * (change.age <= edges[-1])
    size = gaussian_filter1d((size + size.mean(axis=0)) / 2, 3.0, mode="nearest") / _NATIONAL_PEAK
    size = size * np.interp(change.age, _RETIRED, (1, 0))
    return np.stack([np.interp(edges, change.age, row / np.sqrt(1 + row)) for row in size])


def _profile(
    surface: Surface, change: CohortChange, edges: np.ndarray, intensity: ByGroup
) -> tuple[Float[np.ndarray, "sex spline"], Float[np.ndarray, "sex age"]]:
    """Starting coefficients of the lasting profile, by ridge regression, and their rates."""
    splines = cubic(change.age, surface.profile_knots)
    identity = np.eye(splines.shape[1])
    ridge = np.diff(identity, axis=0).T @ np.diff(identity, axis=0) + identity / 9
    # A spike counts for little here, so that it is left to the detail and sets off no ripples.
    weights = (change.age <= edges[-1]) / (change.variance + 0.003**2 + (0.2 * change.rate) ** 2)
    coefficients, rates = [], []
    for rate, weight, own in zip(change.rate, weights, intensity, strict=True):
        mobile = np.hypot(mobility(change.age), np.interp(change.age, edges, own))
        basis = splines * mobile[:, None] * float(surface.scale)
        weighted = basis.T * weight
        coefficients.append(np.linalg.solve(weighted @ basis + ridge, weighted @ rate))
        rates.append(basis @ coefficients[-1])
    return np.array(coefficients), np.array(rates)
