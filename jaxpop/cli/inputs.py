"""The flags that name data and say how to read them, shared by every command.

A command declares a parameter `inputs: Inputs`, and a decorator puts flags in its place:

    @data_flags                      # --population, --deaths, ..., --years and the reading flags
    def fit(inputs: Inputs, out: Path) -> None:
        data = inputs.data()

    @reading_flags                   # only --place, --column, --units, ...
    def lifetable(file: Path, inputs: Inputs) -> None:
        rates = inputs.table(file, "mortality")
"""

import functools
import inspect
import math
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from jaxpop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxpop.data import Data, Source

_COUNTS = ("population", "deaths", "births", "immigration", "emigration", "net_migration")
_RATES = ("mortality", "fertility", "life_expectancy", "total_fertility", "child_mortality")
KINDS = (*_COUNTS, *_RATES, "sex_ratio", "moves", "control", "events", "boundaries", "special")
_DATA = "Data (repeat a flag to join files in time)"
_ESTIMATES = "Estimates, as from surveys (each may have a standard_error column)"
_READING = "Reading (to apply to one kind or file, write deaths:VALUE or FILE:VALUE)"


def _files(text: str, panel: str = _DATA) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel=panel, show_default=False)


def _estimates(text: str) -> Any:
    return Annotated[list[Path] | None, _files(text, _ESTIMATES)]


def _known(text: str) -> Any:
    return Annotated[Path | None, _files(text, "What you know of the history")]


def _setting(flag: str, metavar: str, text: str) -> Any:
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=_READING)
    return Annotated[list[str] | None, option]


Population = Annotated[list[Path], _files("Population counts.")]
Deaths = Annotated[list[Path] | None, _files("Deaths.")]
Births = Annotated[list[Path] | None, _files("Births.")]
Immigration = Annotated[list[Path] | None, _files("Immigrants.")]
Emigration = Annotated[list[Path] | None, _files("Emigrants.")]
NetMigration = Annotated[list[Path] | None, _files("Immigrants less emigrants.")]
Years = Annotated[
    str | None,
    typer.Option(metavar="A:B", help="Keep the years A to B.", rich_help_panel=_DATA),
]

_DATA_FLAGS = {
    "population": Population,
    "deaths": Deaths,
    "births": Births,
    "immigration": Immigration,
    "emigration": Emigration,
    "net_migration": NetMigration,
    "years": Years,
    "events": _known("Exceptional years and rebases: event,year,year_end,place."),
    "boundaries": _known("Mergers and splits: from,to,year,share."),
    "special": _known("Students, prisoners or soldiers, who keep their ages."),
    "mortality": _estimates("Death rates by age."),
    "fertility": _estimates("Births per woman per year, by age."),
    "life_expectancy": _estimates("Life expectancy."),
    "total_fertility": _estimates("Children per woman."),
    "child_mortality": _estimates("The chance of dying before 5."),
}
_READING_FLAGS = {
    "place": _setting("--place", "NAME", "The place to keep, by name or code."),
    "columns": _setting(
        "--column", "ROLE=NAME", "A column by name, letter or number: age=Alder, value=C, skip=F:H."
    ),
    "where": _setting("--where", "COLUMN=VALUE", "Keep these rows; COLUMN=* adds all up."),
    "year": _setting("--year", "YEAR", "The year of a table that has none."),
    "reference_date": _setting("--reference-date", "MM-DD", "The day of a population count."),
    "year_ends": _setting("--year-ends", "MM-DD", "The last day of a fiscal year of flows."),
    "sex": _setting("--sex", "SEX", "The sex of a table that has none."),
    "sex_codes": _setting("--sex-codes", "CODES", "Codes for sex: 1=male,2=female."),
    "units": _setting("--units", "UNIT", "thousands, 10000, per-1000, probability, ..."),
    "last_age": _setting("--last-age", "open|closed", "Whether the last age takes in all older."),
    "totals": _setting("--totals", "check|ignore", "Whether totals must match their parts."),
    "decimal": _setting("--decimal", "MARK", "The decimal mark: point or comma."),
    "encoding": _setting("--encoding", "NAME", "The text encoding, such as cp1250."),
    "sheet": _setting("--sheet", "NAME", "The sheet of a workbook."),
    "header": _setting("--header", "ROWS", "The rows of the header: 3, 3:4 or none."),
    "range": _setting("--range", "CELLS", "The cells of the table or its data: A5:F40, 5:40."),
    "labels": _setting("--label", "TEXT=MEANING", "What a label means: 999=total, Other=skip."),
    "age_offset": _setting("--age-offset", "N", "What to add to age codes: -101."),
    "date_order": _setting("--date-order", "ORDER", "For 01/07/2020: day-first or month-first."),
}
_PAIRED = {
    "columns": "--column age=Alder",
    "where": "--where Variant=High",
    "sex_codes": "--sex-codes 1=male,2=female",
    "labels": "--label 999=total",
}


class JointInputs(NamedTuple):
    """The arguments of `fit_jointly`."""

    places: "dict[str, Data | InputError]"
    whole: "dict[str, list[Source]]"
    moves: "Source | None" = None


@dataclass(frozen=True)
class Inputs:
    """What the flags said. Its methods read files and print on stderr what was detected."""

    files: dict[str, list[Path]] = field(default_factory=dict)
    years: str | None = None
    settings: dict[str, list[str]] = field(default_factory=dict)
    known: dict[str, Path] = field(default_factory=dict)

    def data(self) -> "Data":
        """The counts named by the data flags, cut to `--years`."""
        from jaxpop.data import read

        span = self._span()
        data, known = read(**self._counts()), self._known()
        _tell(data.notes)
        if known:
            from jaxpop.events.declare import declare, with_former_parts

            if "boundaries" in known:
                data = with_former_parts(data, known.pop("boundaries"), self._other_place)
            data = declare(data, **known)
        return _cut(data, span)

    def _other_place(self, name: str) -> "Data":
        from jaxpop.data import read

        return read(**replace(self, settings=self.settings | {"place": [name]})._counts())

    def _known(self) -> "dict[str, Source]":
        """These tables are the user's own, so only the flags that name them apply."""
        own = {n: [x for x in texts if _scoped(x)[0]] for n, texts in self.settings.items()}
        if "reference_date" in self.settings:
            own["reference_date"] = self.settings["reference_date"]
        return {
            kind: replace(self, settings=own)._source(x, kind) for kind, x in self.known.items()
        }

    def places(self, by: str, is_joint: bool = False) -> "dict[str, Data | InputError]":
        """The same for each value of the column `by`. A place that fails has its error."""
        from jaxpop.data import read_places

        span = self._span()
        with ThreadPoolExecutor(1) as pool:  # A large file is unpacked and split while JAX loads.
            reading = pool.submit(read_places, **self._counts(), by=by)
            from jaxpop.events.boundaries import undeclared_changes
            from jaxpop.events.declare import declare
        places = reading.result()
        _tell(next((p.notes for p in places.values() if not isinstance(p, InputError)), ()))
        places = declare(places, **self._known())
        # A joint fit warns by itself, unless the years leave out the places that ended.
        if span or not is_joint:
            _tell(f"Warning: {message}" for message in undeclared_changes(places, span))
        for name, data in places.items():
            try:
                places[name] = data if isinstance(data, InputError) else _cut(data, span)
            except InputError as error:
                places[name] = error
        return places

    def joint(self, by: str, moves: Path | None, is_joint: bool = True) -> JointInputs:
        """A file is the whole's if it has no column `by`, or one place that has no population."""
        from jaxpop.data.between_places import places_in

        if not is_joint:
            return JointInputs(self.places(by), {})

        def is_by_place(path: Path, kind: str) -> bool:
            names = places_in(self._source(path, kind), by)
            if len(names) != 1:
                return bool(names)
            counts = self._counts()["population"]
            return any(names <= places_in(source, by) for source in counts)

        own, whole = {}, {}
        for kind, paths in self.files.items():
            for path in paths:
                if kind == "population" or is_by_place(path, kind):
                    own.setdefault(kind, []).append(path)
                else:
                    whole.setdefault(kind, []).append(self._source(path, kind))
                    what = kind.replace("_", " ")
                    _tell([f"{path.name}: Taken as the {what} of all places together."])
        moved = None if moves is None else self._source(moves, "moves")
        return JointInputs(replace(self, files=own).places(by, True), whole, moved)

    def table(self, files: Path | Sequence[Path], kind: str | None) -> "pd.DataFrame":
        """One tidy table of `kind`, from one file or several."""
        from jaxpop.data import read_table

        paths = [files] if isinstance(files, Path) else files
        table = read_table([self._source(path, kind or "population") for path in paths], kind)
        _tell(table.attrs["notes"])
        return table

    def _counts(self) -> dict[str, Any]:
        return {
            kind: [self._source(path, kind) for path in paths] for kind, paths in self.files.items()
        }

    def _source(self, path: Path, kind: str) -> "Source":
        from jaxpop.data import Source

        options: dict[str, Any] = {}
        for name, texts in self.settings.items():
            for text in _applying(texts, path, kind.replace("-", "_")):
                if name in _PAIRED:
                    own, pairs = options.setdefault(name, {}), _pairs(name, text)
                    if name == "columns" and "skip" in own and "skip" in pairs:
                        pairs["skip"] = f"{own['skip']},{pairs['skip']}"
                    own.update(pairs)
                else:
                    options[name] = text
        return Source(path, **options)

    def _span(self) -> tuple[float | None, float | None] | None:
        if self.years is None:
            return None
        try:
            first, last = (float(end) if end.strip() else None for end in self.years.split(":"))
            if all(end is None or math.isfinite(end) for end in (first, last)):
                return first, last
        except ValueError:
            pass
        raise InputError(f'--years takes FIRST:LAST, such as 2004:2014, not "{self.years}".')


def data_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the parameter `inputs` of a command by the data flags and the reading flags."""
    return _with_flags(command, _DATA_FLAGS)


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the parameter `inputs` of a command by the reading flags alone."""
    return _with_flags(command, {})


def _with_flags(command: Callable[..., None], data: dict[str, Any]) -> Callable[..., None]:
    keyword, required = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
    own = inspect.signature(command, eval_str=True).parameters
    # A command's own --year or --sex takes the place of the reading flag of that name.
    reading = {name: flag for name, flag in _READING_FLAGS.items() if name not in own}
    parameters = [p.replace(kind=keyword) for name, p in own.items() if name != "inputs"] + [
        inspect.Parameter(
            name, keyword, annotation=flag, default=required if flag is Population else None
        )
        for name, flag in (data | reading).items()
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        files = {name: value for name in data if (value := given.pop(name, None))}
        settings = {name: value for name in reading if (value := given.pop(name, None))}
        years = files.pop("years", None)
        _check_scopes(settings, [*files.values(), *given.values()])
        known = {name: files.pop(name) for name in KINDS[-3:] if name in files}
        command(inputs=Inputs(files, years, settings, known), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _scoped(text: str) -> tuple[str | Path | None, str]:
    """Split `deaths:thousands` or `a.csv:2019` into the kind or file, and the value."""
    # The first colon may follow a Windows drive letter.
    match = re.fullmatch(r"((?:[A-Za-z]:[\\/])?[^:]+):(.*)", text, re.DOTALL)
    if match and (kind := match[1].replace("-", "_")) in KINDS:
        return kind, match[2]
    if match and re.fullmatch(r"[^=]*\.[A-Za-z]{2,4}", match[1]):
        return Path(match[1]), match[2]
    return None, text


def _is_named(path: Path, scope: object) -> bool:
    return isinstance(scope, Path) and path.parts[-len(scope.parts) :] == scope.parts


def _check_scopes(settings: dict[str, list[str]], arguments: list[Any]) -> None:
    values = [
        item for value in arguments for item in (value if isinstance(value, list) else [value])
    ]
    paths = [Path(value) for value in values if isinstance(value, str | Path)]
    for text in (text for texts in settings.values() for text in texts):
        scope = _scoped(text)[0]
        if isinstance(scope, Path) and not any(_is_named(path, scope) for path in paths):
            raise InputError(f'"{text}" is for the file {scope}, which is not among those given.')


def _applying(texts: list[str], path: Path, kind: str) -> list[str]:
    """The values meant for this file: general ones, then its kind's, then its own."""
    scoped = [_scoped(text) for text in texts]
    return [
        *(value for scope, value in scoped if scope is None),
        *(value for scope, value in scoped if scope == kind),
        *(value for scope, value in scoped if _is_named(path, scope)),
    ]


def _pairs(name: str, text: str) -> dict[str, str]:
    # A label may hold an equals sign, as in ">=85", but its meaning does not.
    cut = str.rpartition if name == "labels" else str.partition
    pairs = [cut(part, "=") for part in (text.split(",") if name == "sex_codes" else [text])]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        raise InputError(f'Cannot use "{text}". Write it like {_PAIRED[name]}.')
    return {key.strip(): value.strip() for key, _, value in pairs}


def _cut(data: "Data", span: tuple[float | None, float | None] | None) -> "Data":
    if span is None:
        return data
    (first, last), dates = span, data.population["year"].to_numpy()
    return data.between(
        dates.min() if first is None else first, dates.max() if last is None else last
    )


def _tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr)
