"""Population estimates and components of change from the US Census Bureau."""

import re

from jaxpop.data.dates import parse_day
from jaxpop.data.grid import Grid
from jaxpop.data.source import Options
from jaxpop.data.text import key

_COMPONENTS = {"births": "births", "deaths": "deaths", "net_migration": "netmig"}


def adapt(grid: Grid, kind: str | None, options: Options) -> bool:
    """Long intercensal files (`TOT_POP`) and wide vintage files (`POPESTIMATE2010`, ...)."""
    wide = any(re.fullmatch(r"popest(imate)?\d{4}(civ)?", key(c.name)) for c in grid.columns)
    if not wide and not grid.has("MONTH", "YEAR", "AGE", "TOT_POP"):
        return False
    stated = grid.stated
    stated.publisher, stated.day, stated.decimal = "US Census Bureau estimates", 0.5, None
    stated.sex_codes = {"0": "total", "1": "male", "2": "female"}
    if age := grid.find("AGE"):
        grid.replace(age, [age.mapped(lambda text: "total" if text == "999" else text)])
    if grid.has("NAME") or grid.has("CTYNAME"):
        grid.drop("SUMLEV", "REGION", "DIVISION", "STATE", "COUNTY")
    if (county := grid.find("CTYNAME")) and (state := grid.find("STNAME")):
        county.name, state.name = "county", "state"
    for name in ("ORIGIN", "RACE"):
        if (column := grid.find(name)) and name.lower() not in map(key, options.get("where") or {}):
            if "0" in column.distinct():
                grid.keep(column.test(lambda text: text == "0"))
            else:
                stated.parts.append(column.name)
    day = options.get("reference_date")
    april = day is not None and parse_day(day, "--reference-date") == 0.25
    if not wide:
        _long(grid, april)
    elif kind in _COMPONENTS:
        _components(grid, _COMPONENTS[kind])
    else:
        _wide(grid, april)
    return True


def _leave_out(grid: Grid, april: bool) -> None:
    if not april:
        grid.notes.append("Kept 1 July only. --reference-date 04-01 reads the April base instead.")


def _long(grid: Grid, april: bool) -> None:
    grid.stated.kind = "population"
    if month := grid.find("MONTH"):
        # Monthly files number the census 4.1 and the estimates base 4.2.
        wanted = month.test(lambda text: text in (("4", "4.2") if april else ("7",)))
        if wanted.any():
            if not wanted.all():
                _leave_out(grid, april)
            grid.keep(wanted)
            grid.drop("MONTH")
    for column in grid.columns:
        if key(column.name) in ("totmale", "totfemale"):
            column.name = "population " + key(column.name).removeprefix("tot")


def _wide(grid: Grid, april: bool) -> None:
    pattern = r"estimatesbase(\d{4})" if april else r"popest(?:imate)?(\d{4})(?:civ)?"
    if any(key(column.name).startswith(("estimatesbase", "census")) for column in grid.columns):
        _leave_out(grid, april)
    for column in grid.columns:
        if match := re.fullmatch(pattern, key(column.name)):
            column.name = f"population {match[1]}"
        elif april and key(column.name).startswith("popest"):
            column.name = f"July estimate {column.name[-4:]}"


def _components(grid: Grid, prefix: str) -> None:
    """Components cover the year to 30 June, except the first, which starts at the April census."""
    found = {
        int(match[1]): column
        for column in grid.columns
        if (match := re.fullmatch(rf"{prefix}(\d{{4}})", key(column.name)))
    }
    grid.stated.year_ends = 0.5
    if found and min(found) % 10 == 0:
        grid.drop(*(c.name for c in grid.columns if c.name.endswith(str(min(found)))))
        grid.notes.append(f"Left out {min(found)}, which covers April to June only.")
