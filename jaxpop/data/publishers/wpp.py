"""The UN's World Population Prospects: bulk CSV, Data Portal exports and the R packages."""

import re

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.numbers import parse_numbers
from jaxpop.data.parsing.text import code, key
from jaxpop.data.parsing.words.headings import split_heading

_NAME = "UN World Population Prospects"
_PORTAL_SUBJECTS = {
    "sex ratio at birth": "srb",
    "total fertility": "tfr",
    "fertility rates by age": "asfr",
    "mortality rate.*m\\(x": "mx",
    "probability of dying": "qx",
    "net.?migra(?!tion rate)": "net migration",
    "^(total |live )*births": "births",
    "^(total )?deaths": "deaths",
    "^(total |annual )?population": "population",
}


def adapt(grid: Grid, kind: str | None) -> bool:
    """Counts are mostly in thousands, and five-year periods run from 1 July to 1 July."""
    if grid.has("LocID", "Time"):
        _bulk(grid, kind)
    elif grid.find("Region, subregion, country or area", "Major area, region, country or area"):
        grid.stated.publisher, grid.stated.documented = f"{_NAME}, workbook", True
        grid.stated.multiplier = 1e3
        grid.stated.day = None if any("1 Jan" in c.name for c in grid.columns) else 0.5
    elif grid.has("IndicatorName", "Location", "Time", "Value"):
        _portal(grid, kind)
    elif grid.has("country_code") and _is_package(grid):
        _package(grid, kind)
    else:
        return False
    grid.stated.range_starts = 0.5
    return True


def _bulk(grid: Grid, kind: str | None) -> None:
    stated = grid.stated
    stated.publisher, stated.day = f"{_NAME}, bulk CSV", 0.5
    stated.multiplier, stated.documented = 1e3, True
    stated.decimal = "." if grid.separator == "," else None
    if kind == "fertility" and grid.has("ASFR"):
        stated.per = 1e3
    middle, time = grid.find("MidPeriod"), grid.find("Time")
    if middle and time and code(middle.text(0)) == code(time.text(0)):
        stated.day = 0.0
    if (start := grid.find("AgeGrpStart")) and (span := grid.find("AgeGrpSpan")):
        # The labels in AgeGrp may be bare starts, or dates after a spreadsheet has saved them.
        codes, pairs = start.paired(span)
        start.name = "age"
        start.set(codes, np.array([_group(*pair) for pair in pairs], object))
        grid.drop("AgeGrp", "AgeGrpSpan")
    for column in grid.columns:
        column.name = re.sub("^T(?=Population)", "", column.name)
    grid.drop("SortOrder", "Notes", "MidPeriod", "VarID", "SexID", "LocTypeID", "ParentID")


def _group(start: str, span: str) -> str:
    start, span = code(start), code(span)
    if not start.isdigit() or not re.fullmatch(r"-1|\d+", span):
        return start
    return f"{start}+" if span == "-1" else f"{start}-{int(start) + int(span) - 1}"


def _portal(grid: Grid, kind: str | None) -> None:
    def subject(text: str) -> str:
        found = (name for words, name in _PORTAL_SUBJECTS.items() if re.search(words, text.lower()))
        return next(found, text)

    grid.stated.publisher, grid.stated.day = f"{_NAME}, Data Portal", 0.5
    grid.change("IndicatorName", subject, "indicator")
    if kind == "fertility" and "asfr" in grid.require("indicator", "").texts:
        grid.stated.per = 1e3
    if grid.has("Age"):
        grid.drop("AgeStart", "AgeEnd")


def _years(grid: Grid) -> list[int]:
    """The years, or the starts of the periods, that head the columns of a wide table."""
    matches = (re.fullmatch(r"X?(\d{4})([-.]\d{4})?", column.name) for column in grid.columns)
    return [int(match[1]) for match in matches if match]


def _marks(grid: Grid, pattern: str) -> bool:
    """Whether any of the last columns' numbers is written like this."""
    cells = (str(label) for column in grid.columns[-3:] for label in column.labels[:1000])
    return any(re.search(pattern, cell) for cell in cells)


def _is_package(grid: Grid) -> bool:
    """Other people's tables have a `country_code` too, so the rest must be the packages' own."""
    names = [key(column.name) for column in grid.columns]
    if any(re.fullmatch(r"(pop|mx|mig)[mfb]|mig|tfr|pasfr|srb", name) for name in names):
        return True
    places, years = grid.find("country_code"), _years(grid)
    if places is None or not code(places.text(0)).isdigit() or len(years) < 2:
        return False
    steps = set(np.diff(years).tolist())
    # In thousands, annual counts have decimals.
    annual = re.search(r"pop[FMB]|wpp", grid.name) or _marks(grid, r"\d[.,]\d*[1-9]")
    headed = grid.find("name", "country") and len(names) - len(years) <= 4
    return (steps == {5} and len(years) > 2) or bool(steps == {1} and annual and headed)


def _package(grid: Grid, kind: str | None) -> None:
    stated = grid.stated
    stated.publisher, stated.documented = f"{_NAME}, R package layout", True
    # The package has no thousands separators, so a lone mark is the decimal one.
    commas, points = _marks(grid, r"\d,\d"), _marks(grid, r"\d\.\d")
    doubtful = commas and (points or grid.separator == ",")
    stated.decimal = None if doubtful else "," if commas else "."
    if grid.has("period", "year"):
        grid.drop("year")
    wide = not grid.find("year", "period")
    if kind in (None, *SOURCES):
        counts = [c for c in grid.columns if split_heading(c.name).measure in SOURCES]
        values = (parse_numbers(column.labels, stated.decimal or ".") for column in counts)
        if wide or any((value[np.isfinite(value)] % 1 > 0).any() for value in values):
            stated.multiplier = 1e3
        else:
            grid.note("The counts are whole numbers, so took them as persons, not thousands.")
    # The package's README: annual populations are on 31 December, five-yearly ones on 1 July.
    if wide:
        stated.day = 1.0 if 1 in np.diff(_years(grid)) else 0.5
    elif stated.multiplier and not re.search(r"(?i)1.?jul|mid.?year|1.?jan", grid.name):
        years = grid.find("year")
        five_yearly = years and all(text.endswith(("0", "5")) for text in years.distinct())
        stated.day = 0.5 if years and five_yearly and len(years.labels) > 1 else 1.0
