"""What a table's title, headings and file name say about its year, date, sex and units."""

import re

from jaxpop.data.dataset import SOURCES
from jaxpop.data.dates import day_name, find_day
from jaxpop.data.grid import Grid
from jaxpop.data.layout import Layout

_ABOUT_THE_FILE = re.compile(
    r"(?i)export|download|modified|updated|accessed|source|generated|created|extracted|release"
    r"|copyright|©|revision|version|vintage|citation|printed"
)
_KINDS_IN_NAMES = {
    "mortality": r"mx|ltper|mortality|death.?rate|life.?table",
    "fertility": r"asfr|fertility|tfr",
    "sex_ratio": r"sex.?ratio",
    "immigration": r"immigra",
    "emigration": r"emigra",
    "net_migration": r"migra",
    "deaths": r"death",
    "births": r"birth",
}


def kind_in_name(name: str) -> str | None:
    """The kind of table that a file's name suggests, unless it is a population."""
    if re.search(r"pop|census", name.lower()):
        return None
    return next((k for k, words in _KINDS_IN_NAMES.items() if re.search(words, name.lower())), None)


def gather(grid: Grid, layout: Layout, kind: str, given: set[str]) -> None:
    """Fill in `grid.stated` where neither the columns nor the options `given` say, and note it."""
    stated = grid.stated
    title = " ".join(line for line in grid.titles if not _ABOUT_THE_FILE.search(line))
    headings = " ".join(column.name for column, heading in layout.values[:3] if not heading.age)
    dated = "year" in layout.labels or layout.across("when") or "year" in given
    sexed = "sex" in layout.labels or layout.across("sex") or "sex" in given
    for where, text in (("title", title), ("heading", headings), ("file name", grid.name)):
        years = set(re.findall(r"(?<![\d.,])(?<!per )(?:1[789]|2[01])\d\d(?!\d)", text))
        if not dated and stated.year is None and len(years) == 1:
            stated.year = float(years.pop())
            grid.notes.append(
                f"Took the year {stated.year:g} from the {where}; --year sets another."
            )
        if not sexed and stated.sex is None and kind not in ("births", "fertility", "sex_ratio"):
            stated.sex = _sex_in(text)
            if stated.sex:
                grid.notes.append(
                    f"Took the sex, {stated.sex}, from the {where}; --sex sets another."
                )
        if kind == "population" and stated.day is None and "reference_date" not in given:
            # A series is counted at the turn of a quarter; any other day is that of its release.
            day = find_day(text)
            if day is not None and (day % 0.25 == 0 or not dated):
                stated.day = day
                grid.notes.append(f"Took the date, {day_name(day)}, from the {where}.")
        if stated.units is None and where != "file name":
            stated.units = _units_in(text.lower(), kind)
    year = layout.labels.get("year")
    if year and re.match(r"(?i)fiscal|fy", year.name) and stated.year_ends is None:
        stated.year_ends = 0.75


def _sex_in(text: str) -> str | None:
    if match := re.search(
        r"(?:pop|mx|mig)([FM])(?![A-Z])(?!ale)(?:proj|[^a-z]|$)|([fm])ltper", text
    ):
        return "female" if (match[1] or match[2]).lower() == "f" else "male"
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    female, male = words & {"female", "females", "women"}, words & {"male", "males", "men"}
    return None if bool(female) == bool(male) else "female" if female else "male"


def _units_in(text: str, kind: str) -> str | None:
    if kind in SOURCES:
        if re.search(
            r"(in |[(\[, _])thousands?\b(?! sep)|[(\[](in |x ?)?['1]?[,. ]?000s?[)\]]", text
        ):
            return None if re.search(r"nearest|per thousand", text) else "thousands"
        return "millions" if re.search(r"(in |[(\[])millions\b", text) else None
    if re.search(r"per[ _]?100[,. ]?000", text):
        return "per-100000"
    return "per-1000" if re.search(r"per[ _]?(1[,. ]?000(?![,. ]?\d)|thousand)|‰", text) else None
