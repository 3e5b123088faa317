"""The UN's World Population Prospects: bulk CSV, Data Portal exports and the R packages."""

import re

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.grid import Grid
from jaxpop.data.names import parse_heading
from jaxpop.data.numbers import parse_numbers
from jaxpop.data.source import Options
from jaxpop.data.text import code, key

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


def adapt(grid: Grid, kind: str | None, options: Options) -> bool:
    """Counts are mostly in thousands, and five-year periods run from 1 July to 1 July."""
    if grid.has("LocID", "Time"):
        _bulk(grid, kind, options)
    elif grid.has("IndicatorName", "Location", "Time", "Value"):
        _portal(grid, kind)
    elif grid.has("country_code") and _is_package(grid):
        _package(grid, kind)
    else:
        return False
    grid.stated.range_starts = 0.5
    return True


def _bulk(grid: Grid, kind: str | None, options: Options) -> None:
    stated = grid.stated
    stated.publisher, stated.day = f"{_NAME}, bulk CSV", 0.5
    stated.units = "thousands" if kind in (None, *SOURCES) else None
    stated.decimal = "." if grid.separator == "," else None
    if kind == "fertility" and grid.has("ASFR"):
        stated.units = "per-1000"
    middle, time = grid.find("MidPeriod"), grid.find("Time")
    if middle and time and code(middle.text(0)) == code(time.text(0)):
        stated.day = 0.0
    if (start := grid.find("AgeGrpStart")) and (span := grid.find("AgeGrpSpan")):
        # The labels in AgeGrp may be bare starts, or dates after a spreadsheet has saved them.
        codes, pairs = start.paired(span)
        start.name = "age"
        start.set(codes, np.array([_group(*pair) for pair in pairs], object))
        grid.drop("AgeGrp", "AgeGrpSpan")
    january = key(options.get("reference_date") or "") in ("0101", "1january", "1jan")
    for column in grid.columns:
        if match := re.fullmatch(r"tpopulation(male|female|)1(july|jan)", key(column.name)):
            wanted = (match[2] == "jan") == january
            column.name = f"population {match[1]}".strip() if wanted else f"unused {column.name}"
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
    if indicator := grid.find("IndicatorName"):
        subjects = indicator.mapped(subject, "indicator")
        grid.replace(indicator, [subjects])
        if kind == "fertility" and "asfr" in subjects.texts:
            grid.stated.units = "per-1000"
    if grid.has("Age"):
        grid.drop("AgeStart", "AgeEnd")


def _is_package(grid: Grid) -> bool:
    """Other people's tables have a `country_code` too, so the rest must be the packages' own."""
    names = [column.name for column in grid.columns]
    if any(re.fullmatch(r"(pop|mx|mig)[mfb]|mig|tfr|pasfr|srb", key(name)) for name in names):
        return True
    years = [heading.when.start for heading in map(parse_heading, names) if heading.when]
    places = grid.find("country_code")
    numbered = places is not None and code(places.text(0)).isdigit()
    return numbered and len(years) > 2 and set(np.abs(np.diff(years))) == {5}


def _package(grid: Grid, kind: str | None) -> None:
    stated = grid.stated
    stated.publisher = f"{_NAME}, R package layout"
    stated.decimal = "." if grid.separator in (",", "\t") and not _has_commas(grid) else None
    if grid.has("period", "year"):
        grid.drop("year")
    wide = not grid.find("year", "period")
    if kind in (None, *SOURCES):
        counts = [c for c in grid.columns if parse_heading(c.name).measure in SOURCES]
        values = (parse_numbers(column.labels, ".") for column in counts)
        whole = all((value[np.isfinite(value)] % 1 == 0).all() for value in values)
        if wide or not whole or (stated.decimal is None and grid.separator):
            stated.units = "thousands"
        else:
            grid.notes.append(
                "The counts are whole numbers, so took them as persons, not thousands."
            )
    if wide:
        stated.day = 0.5
    elif stated.units and not re.search(r"(?i)1.?jul|mid.?year|1.?jan", grid.name):
        years = grid.find("year")
        five_yearly = years and all(text.endswith(("0", "5")) for text in years.distinct())
        stated.day = 0.5 if years and five_yearly and len(years.labels) > 1 else 1.0


def _has_commas(grid: Grid) -> bool:
    return any(re.search(r"\d,\d", str(label)) for label in grid.columns[-1].labels[:1000])
