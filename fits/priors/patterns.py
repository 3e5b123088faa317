"""Learn the age patterns of mortality, fertility and migration, and how they go together.

    python fits/priors/patterns.py --data DIR [--leave-out NAME ...] [--until YEAR] [--out DIR]

It writes `patterns.npz` in under a minute. docs/learning.md has the method, and what DIR holds.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from panels import yearly_places
from schedules import (
    AGES,
    BASIS,
    TREND_BASIS,
    fertility_moments,
    hazards,
    person_years,
    single_ages,
    spline_coefficients,
)
from scipy.special import softmax
from world import STEP, Choice, Country, countries

from jaxpop.fitting.external.vital_rates import covariates, expected
from jaxpop.priors import learned
from jaxpop.rates.migration.intercensal import splines
from jaxpop.rates.migration.surface import mobility

COMPONENTS, CLUSTERS, ROUNDS = 20, 7, 40
COVARIATES = len(covariates(2000, np.ones((2, len(AGES)))))
# Each cluster's covariance borrows this share from all, since its cases are few and alike.
POOLING = 0.3
# A trend counts as its change in this many years, beside the levels.
TREND_YEARS = 10
# The degrees of freedom of Student's t, so that no war or famine sets the spread for all.
FREEDOM = 8
# The variance of a coefficient of migration that no pattern explains, beside patterns of size 1.
ROUGHNESS = 0.02
# This and the number of clusters are chosen by `cross_validate.py`.
OLD_WIDENING = 3.0


def vital_cases(country: Country) -> Iterator[np.ndarray]:
    """For each ten years: the covariates at their end, then what `expected` lists."""
    levels = spline_coefficients(country.mortality)
    total, mean_age, spread = fertility_moments(country.fertility)
    to_trend = np.linalg.lstsq(TREND_BASIS, BASIS)[0]
    for last in range(1, len(levels)):
        trend = (levels[last] - levels[last - 1]) / STEP @ to_trend.T
        mortality = np.column_stack([1.5 * levels[last] - 0.5 * levels[last - 1], trend])
        drift, slope = (np.diff(x)[last - 1] / STEP for x in (mean_age, np.log(total)))
        fertility = mean_age[last] + 2 * drift, spread[last], drift, slope
        known = covariates(country.dates[last + 1], single_ages(country.people[last + 1]))
        yield np.concatenate([known, mortality.ravel(), fertility])


def vital_patterns(cases: np.ndarray, clusters: int = CLUSTERS) -> dict[str, np.ndarray]:
    """Principal components of mortality, and a mixture over their scores and all the rest."""
    cases = cases[np.isfinite(cases).all(axis=1)]
    known, values = cases[:, :COVARIATES], cases[:, COVARIATES:]
    centre = values.mean(axis=0)
    units = np.tile([1] * BASIS.shape[1] + [TREND_YEARS] * TREND_BASIS.shape[1], 2)
    mortality = (values - centre)[:, :-4] * units
    axes = np.linalg.svd(mortality, full_matrices=False)[2][:COMPONENTS]
    rest = (mortality - mortality @ axes.T @ axes).std(axis=0) / units
    components = np.zeros((COMPONENTS + 4, len(centre)))
    components[:COMPONENTS, :-4], components[COMPONENTS:, -4:] = axes / units, np.eye(4)
    scores = np.column_stack([known, mortality @ axes.T, (values - centre)[:, -4:]])
    return mixture(scores, clusters) | {
        "centre": centre,
        "components": components,
        "rest": np.append(rest, np.zeros(4)),
        "limits": np.quantile(known, (0.002, 0.998), axis=0),
    }


def mixture(cases: np.ndarray, clusters: int) -> dict[str, np.ndarray]:
    """By expectation and maximisation, from clusters in the order of the first score."""
    rank = np.argsort(np.argsort(cases[:, COVARIATES]))
    shares = np.eye(clusters)[rank * clusters // len(cases)].T
    size, weights = cases.shape[1], shares
    for _ in range(ROUNDS):
        means = weights @ cases / weights.sum(axis=1, keepdims=True)
        gaps = cases[None] - means[:, None]
        scatter = (gaps * weights[:, :, None]).mT @ gaps
        own = scatter / weights.sum(axis=1)[:, None, None]
        covariances = (1 - POOLING) * own + POOLING * scatter.sum(axis=0) / weights.sum()
        distance = ((gaps @ np.linalg.inv(covariances)) * gaps).sum(axis=2)
        logs = np.log(shares.mean(axis=1)) - np.linalg.slogdet(covariances)[1] / 2
        shares = softmax(
            logs[:, None] - (FREEDOM + size) / 2 * np.log1p(distance / FREEDOM), axis=0
        )
        # Only the far outliers lose weight, so that the covariances stay those of the cases.
        weights = shares * np.minimum(1, 3 * size / distance)
    return {"weights": shares.mean(axis=1), "means": means, "covariances": covariances}


def profiles(rates: np.ndarray, design: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The smooth coefficients of migration that give cohorts these `rates`, by sex."""
    identity = np.eye(design.shape[1])
    slope = np.diff(identity, axis=0)
    weighted = design.T / noise[:, None, :] ** 2
    size = np.sqrt(np.mean(rates[:, : rates.shape[1] // 2] ** 2)) + 0.002
    ridge = (slope.T @ slope + 0.1 * identity) / size**2
    return np.linalg.solve(weighted @ design + ridge, weighted @ rates[:, :, None]).ravel()


def intercensal_profile(
    before: np.ndarray, after: np.ndarray, hazard: np.ndarray, years: int
) -> np.ndarray:
    """From what five-year cohorts gained beyond their deaths. All are by sex and single age."""

    def cohorts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[:, : 100 - years], values[:, years:100]

    def grouped(values: np.ndarray) -> np.ndarray:
        return values.reshape(2, -1, STEP).sum(axis=2) + 0.5

    younger, older = cohorts(person_years(hazard))
    start, end = cohorts(before)[0], cohorts(after)[1]
    expected = grouped(start * older / younger)
    lost, rates = (np.log(x / expected) / years for x in (grouped(start), grouped(end)))
    firsts = np.arange(0, 100 - years, STEP)[:, None]
    passed = np.minimum(np.minimum(AGES - firsts, firsts + STEP + years - AGES), STEP).clip(0)
    noise = np.sqrt(3e-4**2 + (0.05 * lost) ** 2 + 0.1 / expected / years)
    return profiles(rates, passed / passed.sum(axis=1, keepdims=True) @ splines(AGES), noise)


def national_migration(country: Country) -> Iterator[np.ndarray]:
    people = single_ages(country.people)
    for at, hazard in enumerate(hazards(spline_coefficients(country.mortality))):
        yield intercensal_profile(people[at], people[at + 1], hazard, STEP)


def local_hazard(people: np.ndarray, year: float, vital: dict[str, np.ndarray]) -> np.ndarray:
    """The mortality that is expected of a town, at the level of what its old cohorts lost."""
    mean = expected(covariates(year, people[-1]), vital).mean[:-4].reshape(2, -1)
    hazard = hazards(mean[:, : BASIS.shape[1]])
    lost = (people[:-1, :, 75:].sum(axis=(0, 2)) - people[1:, :, 76:].sum(axis=(0, 2))).clip(0)
    due = (people[:-1, :, 75:] * -np.expm1(-hazard[:, 75:])).sum(axis=(0, 2))
    return hazard * ((lost + 50) / (due + 50))[:, None].clip(0.5, 2)


def local_migration(people: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """The profile of yearly counts by single age."""
    lost = (hazard[:, 1:-1] + hazard[:, :-2]) / 2
    before, after = people[:-1, :, :-2].sum(axis=0) + 1, people[1:, :, 1:-1].sum(axis=0) + 1
    noise = np.hypot(np.sqrt((0.1 + lost) / before), 0.3 * lost)
    return profiles(np.log(after / before) + lost, splines(np.arange(1.0, 100)), noise)


def size_of(profile: np.ndarray) -> float:
    """The root mean square of its rates at ages 10 to 49, as the default model measures it."""
    return float(
        np.hypot(1e-3, np.sqrt(np.mean((splines(AGES[10:50]) @ profile.reshape(2, -1).T) ** 2)))
    )


def shape_covariance(cases: Iterable[np.ndarray]) -> np.ndarray:
    """Of profiles brought to one size. A fit estimates the size."""
    shapes = np.array([case / size_of(case) for case in cases if np.isfinite(case).all()])
    covariance = shapes.T @ shapes / len(shapes)
    return covariance + ROUGHNESS * np.eye(len(covariance))


def widened(covariance: np.ndarray, factor: float = OLD_WIDENING) -> np.ndarray:
    """With more room at old ages, where a cohort's change is least sure."""
    peaks = AGES[(splines(AGES) / mobility(AGES)[:, None]).argmax(axis=0)]
    scale = np.tile(np.interp(peaks, (48, 78), (1, factor)), 2)
    return covariance * np.outer(scale, scale)


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    world = [one for one in countries(choice.un, choice.until) if choice.allows(one.name)]
    found = vital_patterns(np.array([case for one in world for case in vital_cases(one)]))

    periods = [np.array(list(national_migration(one))) for one in world]
    found["nations"] = widened(shape_covariance(case for own in periods for case in own))
    shapes = [np.array([case / size_of(case) for case in own]) for own in periods]
    earlier, later = (np.concatenate([own[part] for own in shapes]) for part in np.s_[:-1, 1:])
    found["persistence"] = np.array(np.nanmean(earlier * later) / np.nanmean(later**2))

    # Towns have no counts of deaths, so what was just learned supplies their mortality.
    towns = (
        local_migration(
            place.people[:11], local_hazard(place.people[:11], place.dates[:11][-1], found)
        )
        for place in yearly_places(choice)
        if place.is_single and len(place.dates) > 4
    )
    found["towns"] = shape_covariance(towns)
    arrays = {name: values.astype(np.float32) for name, values in found.items()}
    np.savez_compressed(choice.out / learned.PATTERNS, **arrays)
    print(f"Wrote {choice.out / learned.PATTERNS}, from {len(world)} countries.")


if __name__ == "__main__":
    main()
