"""`jaxpop lifetable` over a folder that `jaxpop fit` wrote."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxpop.cli.forecast_places import read_index
from jaxpop.cli.ownership import holds_joint, holds_places
from jaxpop.cli.places import folder_of, report, require_some
from jaxpop.cli.progress import progress, quietly, say
from jaxpop.data.names import find_place
from jaxpop.data.parsing.words.vocabulary import is_total
from jaxpop.errors import InputError
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.load import load
from jaxpop.forecasting.answers.life_tables import life_tables, of_places
from jaxpop.forecasting.scenarios.scenario import narrowed


def tables_of_fits(folder: Path, place: str | None, **options: Any) -> tuple[pd.DataFrame, bool]:
    """The tables, behind a `place` column if there are many fits, and whether all are sound."""
    with quietly():
        if holds_places(folder):
            return _of_places(folder, place, options)
        if place is not None and not holds_joint(folder):
            raise InputError(f"{folder} holds the fit of one place, so leave out --place.")
        fit = load(folder)
        if place is not None:
            place = "total" if is_total(place) else find_place(place, fit.places, "--place")
        total = len(fit.places) + 1 if isinstance(fit, JointFit) and not place else None
        with progress("Working out the life tables", total, "places") as done:
            if isinstance(fit, JointFit):
                table = of_places(fit, place and [place], done, **options)
            else:
                table = life_tables(fit, **options)
    say(*(f"Note: {note}" for note in table.attrs["notes"]))
    return table, fit.converged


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
