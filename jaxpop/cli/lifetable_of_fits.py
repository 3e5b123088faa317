"""`jaxpop lifetable` over a folder that `jaxpop fit` wrote."""

import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from jaxpop.cli.forecast_places import read_index
from jaxpop.cli.ownership import holds_joint, holds_places
from jaxpop.cli.places import folder_of, report, require_some
from jaxpop.cli.progress import progress, say
from jaxpop.data.names import find_place
from jaxpop.data.parsing.words.vocabulary import is_total
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.load import load
from jaxpop.forecasting.answers.life_tables import life_tables
from jaxpop.forecasting.joint.forecast import forecast_places
from jaxpop.forecasting.scenarios.scenario import narrowed


def tables_of_fits(folder: Path, place: str | None, **options: Any) -> tuple[pd.DataFrame, bool]:
    """The tables, behind a `place` column if there are many fits, and whether all are sound."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The notes and exit code say it.
        if holds_places(folder):
            return _of_places(folder, place, options)
        if holds_joint(folder):
            return _of_joint_fit(load(folder), place, options)
        if place is not None:
            raise InputError(f"{folder} holds the fit of one place, so leave out --place.")
        fit = load(folder)
        with progress("Working out the life tables"):
            table = life_tables(fit, **options)
    say(*(f"Note: {note}" for note in table.attrs["notes"]))
    return table, fit.converged


def _of_joint_fit(fit: JointFit, place: str | None, options: Any) -> tuple[pd.DataFrame, bool]:
    """The whole's tables, behind the name "total", and then each place's."""
    names = ["total", *fit.places]
    if place is not None:
        names = ["total" if is_total(place) else find_place(place, fit.places, "--place")]
    scenario, origin, tables = options.pop("scenario"), fit.whole.latest.time, {}
    futures = forecast_places(fit, origin + 1, draws=0, scenario=scenario)
    if options["year"] is None and options["cohort"] is None:
        options["year"] = range(math.floor(fit.whole.start.time), math.floor(origin))
    with progress("Working out the life tables", len(names), "places") as done:
        for count, name in enumerate(names, 1):
            own = {"scenario": narrowed(scenario, None, fit.places)} if name == "total" else {}
            tables[name] = life_tables(futures.get(name, fit.whole), **(options | own))
            done(count)
    say(*(f"Note: {note}" for note in tables[names[0]].attrs["notes"]))
    return pd.concat(tables, names=["place"]).reset_index("place"), fit.converged


def _of_places(folder: Path, place: str | None, options: Any) -> tuple[pd.DataFrame, bool]:
    places = read_index(folder)
    scenarios = {name: narrowed(options.get("scenario"), name, places) for name in places}
    if place is not None:
        if place not in places:
            raise InputError(f'{folder} has no place "{place}". See {folder / "places.csv"}.')
        places = {place: places[place]}
    errors = {name: one["message"] for name, one in places.items() if one["status"] == "failed"}
    tables, todo = {}, [name for name in places if name not in errors]
    with progress("Working out the life tables", len(todo), "places") as done:
        for count, name in enumerate(todo, 1):
            try:
                tables[name] = life_tables(
                    load(folder / folder_of(name)), **options | {"scenario": scenarios[name]}
                )
            except InputError as error:
                errors[name] = str(error)
            done(count)
    require_some(errors, places)
    notes = {name: " ".join(table.attrs["notes"]) for name, table in tables.items()}
    report(errors | {name: note for name, note in notes.items() if note})
    sound = not errors and all(one["converged"] for one in places.values())
    return pd.concat(tables, names=["place"]).reset_index("place"), sound
