"""Mortality that is fitted to yearly counts without deaths, against the deaths that were counted.

    python benchmarks/without_deaths.py --data DIR

Each nation that the learning left out is fitted up to 1999, 2009 and 2019, or its last count.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from left_out import conclude, learn_without, parser_of, show

import jaxpop as jp
from jaxpop.solvers.schedules import years_left

from panels import by_single_age  # isort: skip
from world import is_left_out, registers  # isort: skip

ENDS, SPANS = (1999, 2009, 2019), (10, 30)
# In years of life expectancy: the mean error, and that of the worst year of any fit.
MOST, WORST = 1.5, 5.0


def errors(data: jp.Data, with_births: bool) -> dict[str, float]:
    fit = jp.fit(jp.Data(data.population, births=data.births if with_births else None))
    fitted = fit.rates().query("rate == 'mortality' and age <= 100")["value"].to_numpy()
    people, deaths = (
        by_single_age(x.query("sex != 'total'"))[1] for x in (data.population, data.deaths)
    )
    counted = (deaths + 0.01) / ((people[1:] + people[:-1]) / 2 + 0.02)
    fitted = fitted.reshape(counted.shape)
    lives = np.asarray(years_left(counted, 1.0))
    gap = np.abs(np.mean(years_left(fitted, 1.0) - lives, axis=1))
    last = jp.life_tables(fit, year=data.population["year"].max() - 1, age=0)
    held = np.mean((last["ex_lower_80"] <= lives[-1]) & (lives[-1] <= last["ex_upper_80"]))
    infants = np.exp(np.abs(np.log(fitted[..., 0].mean() / counted[..., 0].mean())))
    return {"mean": gap.mean(), "worst": gap.max(), "held": held, "infants": infants}


def main() -> None:
    options, rows, missed = parser_of(__doc__).parse_args(), {}, []
    learn_without(options)
    warnings.simplefilter("ignore", jp.FitWarning)
    nations = [data for code, data in registers(options.data).items() if is_left_out(code)]
    for span, with_births in itertools.product(SPANS, (False, True)):
        found = pd.DataFrame(
            errors(data.between(end - span, end), with_births)
            for data in nations
            for end in np.unique(np.minimum(ENDS, data.population["year"].max()))
            if end - span >= data.population["year"].min()
        )
        name, mean, most = f"{span} years{', with births' * with_births}", found.mean(), found.max()
        rows[name] = {
            "fits": str(len(found)),
            "mean": f"{mean['mean']:.1f}",
            "worst year": f"{most['worst']:.1f}",
            "last year in 80%": f"{mean['held']:.0%}",
            "infants, worst factor": f"{most['infants']:.1f}",
        }
        missed += [name] * bool(mean["mean"] > MOST or most["worst"] > WORST)
    show("The absolute error of life expectancy at birth, in years", rows)
    conclude(missed)


if __name__ == "__main__":
    main()
