"""Compare choices for `patterns.py` by the life expectancy that two censuses then give.

    python fits/priors/cross_validate.py --data DIR --leave-out scored

The countries that may be learned from are split into four folds, and each fold is fitted with the
patterns of the other three. It takes about three minutes.
"""

import warnings

import numpy as np
import pandas as pd
from patterns import national_migration, shape_covariance, vital_cases, vital_patterns, widened
from schedules import hazards, person_years, spline_coefficients
from world import STEP, Choice, Country, countries

import jaxpop as jp
from jaxpop.fitting.key_figures import key_figures
from jaxpop.fitting.result import optimum
from jaxpop.priors import learned

FOLDS = 4
CHOICES = [(4, 3.0), (7, 1.0), (7, 2.0), (7, 3.0), (7, 5.0)]


def missed(country: Country, at: int) -> tuple[float, float]:
    """The error in women's life expectancy at the date `at`, and its standard error."""
    age = np.arange(country.people.shape[-1]) * float(STEP)
    keys = [country.dates[[at - 2, at]], ["female", "male"], age]
    table = pd.MultiIndex.from_product(keys, names=["year", "sex", "age"]).to_frame(index=False)
    table["age_end"] = np.where(table["age"] < age[-1], table["age"] + STEP, np.inf)
    table["value"] = country.people[[at - 2, at]].ravel()
    estimate, error = key_figures(optimum(jp.fit(jp.Data(table))))["life_expectancy_female"]
    truth = person_years(hazards(spline_coefficients(country.mortality[at - 1 : at + 1, 0])))
    return estimate - truth.sum(axis=1).mean(), error


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    warnings.simplefilter("ignore", jp.FitWarning)
    world = [one for one in countries(choice.un, choice.until) if choice.allows(one.name)]
    cases = [np.array(list(vital_cases(one))) for one in world]
    moves = [list(national_migration(one)) for one in world]
    for clusters, factor in CHOICES:
        found = []
        for fold in range(FOLDS):
            others = [at for at in range(len(world)) if at % FOLDS != fold]
            learned.patterns().update(
                vital_patterns(np.concatenate([cases[at] for at in others]), clusters),
                nations=widened(shape_covariance(x for at in others for x in moves[at]), factor),
            )
            found += [missed(one, -3 - 2 * (at % 3)) for at, one in enumerate(world[fold::FOLDS])]
        gaps, errors = np.abs(found).T
        print(
            f"{clusters} clusters, widening {factor:g}: off by {gaps.mean():.2f} years, "
            f"{np.mean(gaps < 1.2816 * errors):.0%} in the 80% interval"
        )


if __name__ == "__main__":
    main()
