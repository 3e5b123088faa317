"""`jaxpop lifetable` over a folder that `jaxpop fit` wrote, or over deaths and exposures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.cli.forecast_places import read_index
from jaxpop.cli.inputs import Inputs
from jaxpop.cli.ownership import holds_places
from jaxpop.cli.places import folder_of, report, require_some
from jaxpop.cli.progress import progress, quietly, say
from jaxpop.data.names import find_place
from jaxpop.data.parsing.words.vocabulary import is_total
from jaxpop.errors import InputError
from jaxpop.fitting.fit_law import LawFit, fit_law
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.load import load
from jaxpop.forecasting.answers.life_tables import life_tables, of_places
from jaxpop.forecasting.scenarios.scenario import narrowed
from jaxpop.rates.law import BySex
from jaxpop.rates.mortality import LeeCarter, Spline

# The spline's trend is that of its last ten years, so earlier ones add little.
_YEARS = {"spline": 20, "lee-carter": 40}


def fit_of_deaths(inputs: Inputs, deaths: Path, exposure: Path, law: str) -> LawFit:
    table, people = inputs.table(deaths, "deaths"), inputs.table(exposure, "population")
    table = table.loc[table["year"] <= people["year"].max()]
    if table.empty:
        raise InputError(f"{exposure} ends before the first year of {deaths}.")
    table = table.loc[table["year"] >= table["year_end"].max() - _YEARS[law]]
    if is_pair := {"female", "male"} <= set(table["sex"]):
        table = table.query("sex != 'total'")
    # An exposure that is labelled as the deaths are is of their year, not of its first day.
    if set(people["year"]) & set(table["year"]):
        people = people.assign(year=people["year"] + 0.5)
        say(f"{exposure.name}: Took each year's figures as the person-years of that year.")
    span, ages = (table["year"].min(), table["year_end"].max()), table["age"].unique()
    own = Spline.over(*span) if law == "spline" else LeeCarter.over(*span, age=np.sort(ages))
    with progress("Fitting mortality"), quietly():
        fit = fit_law(BySex(own, own) if is_pair else own, table, exposure=people)
    say(f"Fitted {span[0]:g} to {span[1] - 1:g}.", *(f"Note: {note}" for note in fit.notes))
    return fit


def tables_of_fits(
    folder: Path | LawFit, place: str | None, **options: Any
) -> tuple[pd.DataFrame, bool]:
    """The tables, behind a `place` column if there are many fits, and whether all are sound."""
    with quietly():
        if isinstance(folder, Path) and holds_places(folder):
            return _of_places(folder, place, options)
        fit: Any = load(folder) if isinstance(folder, Path) else folder
        if place is not None and not isinstance(fit, JointFit):
            raise InputError(f"{folder} holds the fit of one place, so leave out --place.")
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
