"""`jaxpop lifetable`: the life tables of a file of mortality, or of saved fits."""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxpop.cli.fit import NOT_CONVERGED
from jaxpop.cli.forecast import Draws, ScenarioName, Seed
from jaxpop.cli.forecast_files import write_table
from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.ownership import check_target
from jaxpop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_RADIX = 100_000.0
_MOST_YEARS = 1000


class Rule(StrEnum):
    human = "human"
    constant = "constant"


class Mortality(StrEnum):
    spline = "spline"
    lee_carter = "lee-carter"


class Timing(StrEnum):
    due = "due"
    immediate = "immediate"
    continuous = "continuous"


@reading_flags
def lifetable(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE|DIR",
            help="By age: mx, qx, lx, or deaths and population. Or a folder that fit wrote.",
        ),
    ],
    inputs: Inputs,
    abridge: Annotated[
        bool, typer.Option("--abridge", help="Join the ages into 0, 1-4, 5-9, ...")
    ] = False,
    rule: Annotated[
        Rule,
        typer.Option(
            help="For FILE: when in a group people die, as humans do or at a constant rate."
        ),
    ] = Rule.human,
    radix: Annotated[float, typer.Option(help="The survivors at the first age.")] = _RADIX,
    period: Annotated[
        list[str] | None,
        typer.Option(metavar="YEAR|A:B", help="For DIR: past or future years; or all fitted ones."),
    ] = None,
    cohort: Annotated[
        list[str] | None, typer.Option(metavar="YEAR|A:B", help="For DIR: years of birth.")
    ] = None,
    age: Annotated[
        list[float] | None,
        typer.Option("--age", metavar="AGE", help="Only life expectancy and annuity, at this age."),
    ] = None,
    interest: Annotated[
        float | None, typer.Option(metavar="RATE", help="Add a life annuity's value: 0.03 is 3%.")
    ] = None,
    timing: Annotated[Timing, typer.Option(help="When the annuity is paid.")] = Timing.due,
    draws: Draws = 1000,
    seed: Seed = 0,
    scenario: ScenarioName = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV, XLSX or Parquet file, in place of stdout."),
    ] = None,
    exposure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With FILE of deaths by year: fit them, and forecast."),
    ] = None,
    law: Annotated[
        Mortality, typer.Option(help="The law that --exposure fits.")
    ] = Mortality.spline,
    level: Annotated[
        list[float] | None,
        typer.Option(
            metavar="SHARE", help="Of the intervals, such as 0.995; by default 0.8, 0.95."
        ),
    ] = None,
    by_draw: Annotated[bool, typer.Option("--by-draw", help="Each draw's own rows.")] = False,
) -> None:
    """Print life tables as CSV: of a file's rates, or of a saved fit, with intervals."""
    if not 0 < radix < math.inf:
        raise InputError(f"--radix must be a positive number; got {radix:g}.")
    if out is not None:
        check_target(out, file, "life_tables.csv")
        if out.resolve() in (file.resolve(), exposure and exposure.resolve()):
            raise InputError(f"{out} is the file to read. Name another file to write.")
    asked: dict[str, Any] = {"age": age or None, "interest": interest, "timing": timing.value}
    if file.is_dir() or exposure:
        from jaxpop.cli.lifetable_of_fits import fit_of_deaths, tables_of_fits
        from jaxpop.forecasting.scenarios import Scenario

        if not exposure and inputs.settings.keys() - {"year", "place"}:
            raise InputError(f"Of the reading flags, only --year and --place go with {file}.")
        chosen = {} if exposure else inputs.settings
        table, sound = tables_of_fits(
            fit_of_deaths(inputs, file, exposure, law) if exposure else file,
            chosen.get("place", [None])[-1],
            year=_years("--period", [*(period or ()), *chosen.get("year", ())]),
            levels=level or None,
            by_draw=by_draw,
            cohort=_years("--cohort", cohort or []),
            abridge=abridge,
            radix=radix,
            draws=draws,
            seed=seed,
            scenario=None if scenario is None else Scenario.read(scenario),
            **asked,
        )
    elif period or cohort or scenario or level or by_draw:
        raise InputError(
            f"--period, --cohort and --scenario need a folder that fit wrote, and {file} is none; "
            "or else --exposure. So do --level and --by-draw."
        )
    else:
        table, sound = _of_file(file, inputs, abridge, rule, radix, **asked), True

    from jaxpop.data import write_csv

    if out is None:
        write_csv(table, sys.stdout)
    else:
        write_table(table, out, "Life tables")
        print(f"Wrote {out}")
    if not sound:
        raise typer.Exit(NOT_CONVERGED)


def _years(flag: str, texts: list[str]) -> list[int] | None:
    years = []
    for text in texts:
        first, colon, last = text.partition(":")
        try:
            span = range(math.floor(float(first)), math.floor(float(last if colon else first)) + 1)
        except (ValueError, OverflowError):
            span = range(0)
        if not 0 < span.stop - span.start <= _MOST_YEARS:
            raise InputError(f'{flag} takes a year, or FIRST:LAST as 2020:2030, not "{text}".')
        years += span
    return years or None


def _of_file(
    file: Path,
    inputs: Inputs,
    abridge: bool,
    rule: Rule,
    radix: float,
    *,
    age: list[float] | None,
    interest: float | None,
    timing: Any,
) -> "pd.DataFrame":
    rates = inputs.table(file, "mortality")

    import numpy as np
    import pandas as pd

    from jaxpop.demography.hazards import death_schedules
    from jaxpop.demography.lifetable import LifeTable

    schedules, notes = death_schedules(rates, str(file))
    for note in notes:
        print(note, file=sys.stderr)
    chances_end = rates.attrs.get("probabilities", {})
    oldest = {(year, sex): x for year, sex, x in rates[["year", "sex", "age"]].to_numpy()}
    frames: dict[Any, pd.DataFrame] = {}
    for (year, sex), (starts, mx) in schedules.items():
        if (end := chances_end.get((year, sex))) is None:
            table = LifeTable.from_rates(mx, starts, sex=sex, rule=rule.value, radix=radix)
        else:
            # A table that stops at a q below 1 keeps it, and gains an open group after it.
            if end > starts[-1] == oldest[year, sex]:
                starts, mx = (*starts, end), (*mx, mx[-1])
            qx = -np.expm1(-np.multiply(mx, np.diff(starts, append=np.inf)))
            table = LifeTable.from_probabilities(
                qx, starts, open_rate=mx[-1], sex=sex, rule=rule.value, radix=radix
            )
        frame = (table.abridge() if abridge else table).to_frame()
        if interest is not None:
            values = np.asarray(table.annuity(interest, timing))
            frame["annuity"] = values[np.isin(table.age, frame["age"])]
        if age:
            if missing := sorted(set(age) - set(frame["age"])):
                raise InputError(f"{file}: no age group starts at {missing[0]:g}.")
            frame = frame.loc[frame["age"].isin(age)].filter(["age", "ex", "annuity"])
        frames[year, sex] = frame
    return pd.concat(frames, names=["year", "sex"]).reset_index(["year", "sex"])
