"""`jaxpop backtest`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxpop._files import staged
from jaxpop.cli.fit import NOT_CONVERGED, Census, Joint, Moves, check_joint
from jaxpop.cli.forecast import Draws, Seed
from jaxpop.cli.inputs import Inputs, JointInputs, data_flags
from jaxpop.cli.ownership import BACKTEST_TABLE, in_the_way, refuse_to_replace
from jaxpop.cli.progress import progress
from jaxpop.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from jaxpop.forecasting.backtest.scores import Backtest

_TABLES: "dict[str, Callable[[Backtest], Any]]" = {
    "by_horizon.csv": lambda result: result.by_horizon(),
    "by_age.csv": lambda result: result.by_age(),
    "by_origin.csv": lambda result: result.by_origin(),
    "cells.csv": lambda result: result.to_frame(),
    "totals.csv": lambda result: result.totals,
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
) -> None:
    """Forecast your own past: errors and coverage, beside cohort-change ratios."""
    years = None if origins is None else _years(origins)
    check_joint(by, joint, moves, model, census)
    if by is not None:
        if model is not None or census:
            raise InputError("With --by, a backtest has the default model, and no --census.")
        given = inputs.joint(by, moves) if joint else JointInputs(inputs.places(by), {})
        own = {"joint": joint, "origins": years, "window": window, "draws": draws, "seed": seed}
        raise typer.Exit(0 if _of_places(given, out, horizon, own) else NOT_CONVERGED)
    data = inputs.data()

    from jaxpop.cli.model_file import read_model
    from jaxpop.forecasting.backtest.rolling import backtest, choose_origins

    dates = choose_origins(data, horizon, window, years)
    options: dict[str, Any] = {"window": window, "draws": draws, "seed": seed, "census": census}
    if model is not None:
        options |= read_model(model, data)[1] | {"model": lambda past: read_model(model, past)[0]}
    refuse_to_replace(in_the_way((out / name for name in _TABLES), BACKTEST_TABLE))
    with staged(out) as scratch:
        with progress("Backtesting", len(dates), "origins") as done, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The notes and exit code say it.
            result = backtest(data, horizon, origins=dates, progress=done, **options)
        names = write_backtest(result, scratch)
    print(result.summary())
    print(f"Wrote {out}: {', '.join(names)}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _of_places(given: JointInputs, out: Path, horizon: int, options: dict[str, Any]) -> bool:
    from jaxpop.data import write_csv
    from jaxpop.forecasting.backtest.places import backtest_places

    names = "by_horizon.csv", "by_size.csv", "by_place.csv"
    refuse_to_replace(in_the_way((out / name for name in names), BACKTEST_TABLE))
    with staged(out) as scratch:
        with progress("Backtesting", unit="origins") as done:
            options |= {"whole": given.whole, "moves": given.moves, "progress": done}
            result = backtest_places(given.places, horizon, **options)
        tables = result.by_horizon(), result.by_size(), result.cases
        for name, table in zip(names, tables, strict=True):
            write_csv(table, scratch / name)
    print(result.summary())
    print(f"Wrote {out}: {', '.join(names)}")
    return result.converged


def write_backtest(result: "Backtest", folder: Path) -> list[str]:
    from jaxpop.data import write_csv

    for name, table in _TABLES.items():
        write_csv(table(result), folder / name)
    return list(_TABLES)


def _years(text: str) -> list[float]:
    try:
        return [float(year) for year in text.split(",")]
    except ValueError:
        raise InputError(f'--origins takes years, such as 1990,1995,2000, not "{text}".') from None
