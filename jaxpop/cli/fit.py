"""`jaxpop fit`."""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxpop._files import staged
from jaxpop.cli.inputs import Inputs, JointInputs, data_flags
from jaxpop.cli.ownership import (
    EVENTS,
    EVENTS_TABLE,
    GROUPS,
    REPORT,
    begins,
    in_the_way_of_a_fit,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, quietly, say
from jaxpop.errors import InputError

if TYPE_CHECKING:
    from jaxpop.data import Data
    from jaxpop.fitting.joint.result import JointFit
    from jaxpop.fitting.result import Fit

NOT_CONVERGED = 3
Census = Annotated[
    bool, typer.Option("--census", help="The counts have errors of age and coverage: correct them.")
]
Joint = Annotated[
    bool, typer.Option("--joint", help="With --by: fit the places as one model, so they add up.")
]
States = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Fit the states in this column, such as nationality."),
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
    states: States = None,
) -> None:
    """Fit mortality, fertility and migration jointly to your counts."""
    by, joint = grouping(by, joint, moves, states)
    given: Any = inputs.data() if by is None else inputs.joint(by, moves, joint)
    if inputs.years is None and by is None:
        given = recent(given)
    elif inputs.years is None:
        places = {n: x if isinstance(x, InputError) else recent(x) for n, x in given.places.items()}
        given = given._replace(places=places)

    from jaxpop._runtime.background import meanwhile
    from jaxpop.cli.places import fit_by_place, is_writer, report

    if by is not None and not joint:
        raise typer.Exit(0 if fit_by_place(given.places, model, out, census) else NOT_CONVERGED)
    run = prepared_fit(given, model, census, states is not None)
    refuse_to_replace(in_the_way_of_a_fit(out, joint))
    with staged(out) as scratch:
        result = run()
        if not is_writer():
            return

        from jaxpop.cli.outputs import write_fit
        from jaxpop.report import write_report

        with progress("Writing the results"), meanwhile(result.summary) as summary:
            write_fit(result, scratch)
            write_report(result, scratch / REPORT)
    if joint and not result.groups:
        (out / GROUPS).unlink(missing_ok=True)
    if not len(result.events) and begins(out / EVENTS, EVENTS_TABLE):
        (out / EVENTS).unlink()
    report(getattr(result, "left_out", {}))
    print(summary.result())
    if result.warnings:
        say("Warning: do not rely on this fit before you have read the warnings above.")
    print(f"Wrote {out}: open {out / REPORT}")
    exit_unless_sound(result)


def exit_unless_sound(result: "Fit | JointFit") -> None:
    if not result.converged or getattr(result, "left_out", None):
        raise typer.Exit(NOT_CONVERGED)


def grouping(
    by: str | None, joint: bool, moves: Path | None, states: str | None
) -> tuple[str | None, bool]:
    """The column of places or states, and whether they are fitted jointly."""
    if states is not None:
        if by is not None:
            raise InputError("--states cannot go with --by. Choose one place with --place.")
        return states, True
    if joint and by is None:
        raise InputError("--joint needs --by COLUMN, the column that names the places.")
    if moves is not None and not joint:
        raise InputError("--moves needs --by COLUMN --joint, or --states.")
    return by, joint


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


def prepared_fit(
    given: "Data | JointInputs",
    model: Path | None = None,
    census: bool = False,
    states: bool = False,
) -> Callable[[], Any]:
    """What runs the fit. Faults in the model are raised at once."""
    from jaxpop._runtime.background import while_compiling
    from jaxpop.cli.model_file import model_for, recipe_for
    from jaxpop.fitting.fit import fit
    from jaxpop.fitting.joint.fit import fit_jointly

    if isinstance(given, JointInputs):
        title, options = (
            f" {len(given.places):,} {'states' if states else 'places'}",
            recipe_for(given.places.values(), model, census),
        )
        run = partial(fit_jointly, **given._asdict(), states=states, **options)
    else:
        title, (laws, options) = "", model_for(given, model, census)
        run = partial(fit, laws, given, **options)

    def with_progress() -> Any:
        importing = while_compiling(import_module, "jaxpop.report.page")  # The report is next.
        with progress(f"Compiling and fitting{title}", unit="steps") as done, quietly(), importing:
            return run(progress=done)

    return with_progress
