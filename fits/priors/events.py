"""Measure how much ordinary years vary, for the constants of `jaxpop/events/detection.py`.

    python fits/priors/events.py --data DIR

Each is the median, over the registers' decades from 1960 to 2019, of a series' standard deviation.
The registers that the studies score are left out.
"""

import argparse
from pathlib import Path

import numpy as np
from panels import by_single_age
from world import is_left_out, registers

from jaxpop.checks.flows import expected_events
from jaxpop.events.detection import Counts, yearly_ratios
from jaxpop.observation.rows import Rows, within

FIRST, LAST, YEARS = 1960, 2020, 10
SERIES = "MORTALITY", "FERTILITY", "MIGRATION", "REBASE"


def spread(values: np.ndarray, degree: int) -> float:
    """About a line, or with a `degree` of 0 about the mean."""
    year = np.arange(len(values))
    return float(
        np.std(values - np.polyval(np.polyfit(year, values, degree), year), ddof=degree + 1)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    folder, found = parser.parse_args().data, []
    for code, data in registers(folder).items():
        dates, people = by_single_age(data.population.query("sex != 'total'"))
        deaths = within(Rows.of(data.deaths), dates[0], dates[-1])
        expected = expected_events("deaths", deaths, Rows.of(data.population))
        logs, _, (starts, _) = yearly_ratios(deaths, expected)
        for end in () if is_left_out(code) else range(len(dates), YEARS, -YEARS):
            counts = Counts(dates[end - YEARS - 1 : end], people[end - YEARS - 1 : end, None])
            died = logs[(starts >= counts.dates[0]) & (starts < counts.dates[-1])]
            if (
                counts.dates[0] >= FIRST
                and counts.dates[-1] <= LAST
                and np.isfinite(died).sum() == YEARS
            ):
                cohorts, born = counts.cohorts(), np.log(counts.people[1:, 0, :, 0].sum(axis=1))
                moved, steps = cohorts.migration()[0][:, 0], cohorts.steps()[0][:, 0]
                found.append([spread(died, 1), spread(born, 1), spread(moved, 0), spread(steps, 0)])
    for name, median in zip(SERIES, np.median(found, axis=0), strict=True):
        print(f"{name}.usual = {median:.2g}")


if __name__ == "__main__":
    main()
