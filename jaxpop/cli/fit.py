"""`jaxpop fit`."""

import math
import warnings
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxpop._files import staged
from jaxpop.cli.chosen_model import model_for
from jaxpop.cli.inputs import Inputs, data_flags
from jaxpop.cli.ownership import REPORT, in_the_way_of_a_fit, refuse_to_replace
from jaxpop.cli.progress import progress, say
from jaxpop.errors import ConvergenceWarning, FitWarning, InputError

if TYPE_CHECKING:
    from jaxpop.data import Data
    from jaxpop.fitting.result import Fit
    from jaxpop.rates.model import Model

NOT_CONVERGED = 3
Census = Annotated[
    bool, typer.Option("--census", help="The counts have errors of age and coverage: correct them.")
]
Joint = Annotated[
    bool, typer.Option("--joint", help="With --by: fit the places as one model, so they add up.")
]
Moves = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="With --joint: place,to,year,sex,age,age_end,value."),
]

# The work grows with the cube of the years, and a forecast gains nothing from the oldest.
_MOST_YEARS, _RECENT_YEARS = 45, 30


@data_flags
def fit(
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    model: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Laws to use in place of the default's.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit each place in this column; resumes.")
    ] = None,
    census: Census = False,
    joint: Joint = False,
    moves: Moves = None,
) -> None:
    """Fit mortality, fertility and migration jointly to your counts."""
    check_joint(by, joint, moves, model, census)
    if by is not None and joint:
        from jaxpop.cli.joint_fit import fit_and_write
        from jaxpop.cli.places import each_usable

        given = inputs.joint(by, moves)
        if inputs.years is None:
            given = given._replace(places=each_usable(given.places, recent))
        raise typer.Exit(0 if fit_and_write(given, out) else NOT_CONVERGED)
    if by is not None:
        from jaxpop.cli.places import each_usable, fit_by_place

        places = inputs.places(by)
        places = each_usable(places, recent) if inputs.years is None else places
        raise typer.Exit(0 if fit_by_place(places, model, out, census) else NOT_CONVERGED)
    data = inputs.data()
    if inputs.years is None:
        data = recent(data)
    laws, options = model_for(data, model, census)
    refuse_to_replace(in_the_way_of_a_fit(out))
    with staged(out) as scratch:
        result = run_fit(laws, data, **options)

        from jaxpop._runtime.batching import meanwhile
        from jaxpop.cli.outputs import write_fit
        from jaxpop.report import write_report

        with progress("Writing the results"), meanwhile(result.summary) as summary:
            write_fit(result, scratch)
            write_report(result, scratch / REPORT)
    print(summary.result())
    if result.warnings:
        say("Warning: do not rely on this fit before you have read the warnings above.")
    print(f"Wrote {out}: open {out / REPORT}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def check_joint(
    by: str | None, joint: bool, moves: Path | None, model: Path | None, census: bool
) -> None:
    if joint and by is None:
        raise InputError("--joint needs --by COLUMN, the column that names the places.")
    if moves is not None and not joint:
        raise InputError("--moves needs --by COLUMN --joint.")
    if joint and (model is not None or census):
        raise InputError("A joint fit has the default model, with no --model or --census.")


def recent(data: "Data") -> "Data":
    """`data`, or the end of it if it is too long to fit by default."""
    from dataclasses import replace

    dates = data.population["year"].to_numpy()
    first, last = math.floor(dates.min()), math.floor(dates.max())
    if last - first <= _MOST_YEARS:
        return data
    since = math.floor(dates[dates < last - _RECENT_YEARS + 1].max())
    note = f"Fitting {since} to {last}, the end of the data. Use --years to choose other years."
    say(note)
    return replace(data.between(since, last), notes=(*data.notes, note))


def run_fit(model: "Model", data: "Data", **options: Any) -> "Fit":
    from jaxpop._runtime.batching import meanwhile
    from jaxpop.fitting.fit import fit

    with progress("Compiling and fitting", unit="steps") as done, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The summary and exit code say it.
        warnings.simplefilter("ignore", FitWarning)
        with meanwhile(import_module, "matplotlib.figure"):  # The report is next.
            return fit(model, data, progress=done, **options)
