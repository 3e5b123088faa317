"""`jaxpop backtest`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpop._files import staged
from jaxpop.cli.fit import NOT_CONVERGED, Census, Joint, Moves, States, grouping
from jaxpop.cli.forecast import Derive, Draws, Seed
from jaxpop.cli.forecast_extras import ExtraFiles, rates_of, required
from jaxpop.cli.inputs import Inputs, data_flags
from jaxpop.cli.ownership import BACKTEST_TABLE, REPORT_PAGE, in_the_way, refuse_to_replace
from jaxpop.cli.progress import progress, quietly
from jaxpop.errors import InputError

_REPORT = "backtest.html"
_TABLES: dict[str, Callable[[Any], Any]] = {
    "by_horizon.csv": lambda result: result.by_horizon(),
    "by_age.csv": lambda result: result.by_age(),
    "by_origin.csv": lambda result: result.by_origin(),
    "cells.csv": lambda result: result.to_frame(),
    "totals.csv": lambda result: result.totals,
}
_PLACE_TABLES: dict[str, Callable[[Any], Any]] = {
    "by_horizon.csv": lambda result: result.by_horizon(),
    "by_size.csv": lambda result: result.by_size(),
    "by_growth.csv": lambda result: result.by_growth(),
    "by_place.csv": lambda result: result.cases,
}
_INDICATOR_TABLES: dict[str, Callable[[Any], Any]] = {
    "by_indicator.csv": lambda result: result.by_indicator(),
    "indicators.csv": lambda result: result.indicators,
}


@data_flags
def backtest(
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    horizon: Annotated[int, typer.Option(metavar="N", help="The most years ahead.")] = 10,
    origins: Annotated[
        str | None,
        typer.Option(metavar="YEARS", help="The years to forecast from, such as 1990,1995,2000."),
    ] = None,
    window: Annotated[int, typer.Option(metavar="N", help="The years in each fit.")] = 10,
    model: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Laws to use in place of the default's.")
    ] = None,
    draws: Draws = 500,
    seed: Seed = 0,
    census: Census = False,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Score each place in this column.")
    ] = None,
    joint: Joint = False,
    moves: Moves = None,
    indicator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Score this too, as life_expectancy.")
    ] = None,
    derive: Derive = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Of the report.")] = None,
    states: States = None,
) -> None:
    """Forecast your own past: errors and coverage, beside cohort-change ratios."""
    years = None if origins is None else _years(origins)
    by, joint = grouping(by, joint, moves, states)
    given: Any = inputs.data() if by is None else inputs.joint(by, moves, joint)

    from jaxpop.cli.model_file import recipe_for
    from jaxpop.data import write_csv
    from jaxpop.forecasting.backtest.origins import choose_origins
    from jaxpop.forecasting.backtest.places import backtest_places
    from jaxpop.forecasting.backtest.rolling import backtest
    from jaxpop.report import write_report

    if by is None:
        years = choose_origins(given, horizon, window, years)
        run, tables, places = partial(backtest, given), _TABLES, {None: given}
    else:
        run = partial(backtest_places, joint=joint, **given._asdict())
        run = run if states is None else partial(run, states=True)
        tables, places = _PLACE_TABLES, given.places
    usable = [name for name, data in places.items() if not isinstance(data, InputError)]
    options: dict[str, Any] = recipe_for(places.values(), model, census) | {
        "indicators": indicator or ()
    }
    if derive and usable:
        options["derive"] = rates_of(required(ExtraFiles(derive, None, inputs).for_each(usable)))
    tables = tables | (_INDICATOR_TABLES if indicator or derive else {})
    refuse_to_replace(in_the_way((out / name for name in tables), BACKTEST_TABLE))
    refuse_to_replace(in_the_way([out / _REPORT], REPORT_PAGE))
    with staged(out) as scratch:
        with progress("Backtesting", len(years or ()), "origins") as done, quietly():
            options |= {"origins": years, "window": window, "draws": draws, "seed": seed}
            result = run(horizon=horizon, progress=done, **options)
        for name, table in tables.items():
            named = {"place": "state"} if states else {}
            write_csv(table(result).rename(columns=named), scratch / name)
        write_report(result, scratch / _REPORT, title=title)
    print(result.summary())
    print(f"Wrote {out}: {', '.join(tables)}. Open {out / _REPORT}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _years(text: str) -> list[float]:
    try:
        return [float(year) for year in text.split(",")]
    except ValueError:
        raise InputError(f'--origins takes years, such as 1990,1995,2000, not "{text}".') from None
