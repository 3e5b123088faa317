"""Population estimates and components of change from the US Census Bureau."""

import re

import numpy as np

from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import code, key
from jaxpop.data.parsing.words.headings import split_heading

_NAME = "US Census Bureau estimates"
_COMPONENTS = {"births": "births", "deaths": "deaths", "net_migration": "netmig"}


def adapt(grid: Grid, kind: str | None) -> bool:
    """Long files (`TOT_POP`, `AGE04_MALE`), wide ones (`POPESTIMATE2010`), and published tables."""
    april = grid.day_given() == 0.25
    if any(re.search(r"(?i)estimates base|intercensal estimates", c.name) for c in grid.columns):
        _published_table(grid, april)
        return True
    wide = any(re.fullmatch(r"popest(imate)?\d{4}(civ)?", key(c.name)) for c in grid.columns)
    by_age = grid.has("YEAR", "TOT_POP") and grid.find("AGE", "AGEGRP")
    if not (wide or by_age or grid.has("YEAR", "POPESTIMATE", "POPEST_MALE")):
        return False
    stated = grid.stated
    stated.publisher, stated.day, stated.documented = _NAME, 0.5, True
    stated.sex_codes = {"0": "total", "1": "male", "2": "female"}
    grid.change("AGE", lambda text: "total" if code(text) == "999" else text)
    if (groups := grid.find("AGEGRP")) and not grid.has("AGE"):
        _five_year_groups(grid, groups)
    _places(grid)
    for name in ("ORIGIN", "RACE"):
        chosen = name.lower() in map(key, grid.options.get("where") or {})
        if not chosen and (column := grid.find(name)):
            if "0" in column.distinct():
                grid.keep(column.test(lambda text: text == "0"))
            else:
                stated.parts.append(column.name)
    if not wide:
        _long(grid, april, bool(grid.options.get("labels")))
    elif kind in _COMPONENTS:
        _components(grid, _COMPONENTS[kind])
    else:
        _wide(grid, april)
    return True


def _published_table(grid: Grid, april: bool) -> None:
    """The April census and the estimates base stand before the estimates for each 1 July."""
    grid.stated.publisher = _NAME
    dated = {c: year for c in grid.columns if (year := split_heading(c.name).year.lower())}
    bases = [c for c in grid.columns if re.search(r"\d{4}-04-01|Census|Estimates Base", c.name)]
    bases += [c for c, year in dated.items() if year.startswith(("april", "1 april"))]
    if april:
        wanted = [c for c in bases if "base" in c.name.lower()] or bases
        grid.columns = [c for c in grid.columns if c not in dated or c in wanted]
    else:
        grid.columns = [c for c in grid.columns if c not in bases]
        grid.stated.day = 0.5
    _leave_out(grid, april)


def _five_year_groups(grid: Grid, groups: Column) -> None:
    names = {"0": "total", "18": "85+"} | {str(n + 1): f"{5 * n}-{5 * n + 4}" for n in range(17)}
    if set(map(code, groups.distinct())) != set(names):
        raise grid.error("AGEGRP does not run from 0 (all ages) to 18 (85+), so is unknown.")
    grid.replace(groups, [groups.mapped(lambda text: names.get(code(text), text))])


def _places(grid: Grid) -> None:
    """Names alone tell places apart, once a county's has its state's after it."""
    if (county := grid.find("CTYNAME")) and (state := grid.find("STNAME")):
        codes, pairs = county.paired(state)
        # The District of Columbia is a state and that state's only county, under one name.
        number = grid.find("COUNTY")
        is_county = number.test(lambda text: code(text) != "0") if number else False
        names = [", ".join(dict.fromkeys(pair)) for pair in pairs] + list(map(", ".join, pairs))
        named = Column.listing(county.name, names, codes + len(pairs) * is_county)
        named = named.take(np.ones(len(codes), bool))
        county.set(named.codes, named.labels)
    if grid.has("NAME") or grid.has("STNAME"):
        grid.drop("SUMLEV", "REGION", "DIVISION", "STATE", "COUNTY")


def _county_years(grid: Grid, year: Column, april: bool) -> None:
    """County files number their dates, from the April base on. Only the name has the vintage."""
    match = re.search(r"est(20[12]\d)", grid.name.lower())
    vintage = int(match[1]) if match else 0
    decade, base = (2020, 1) if vintage > 2020 else (2010, 2)
    last, held = base + vintage - decade + 1, set(map(code, year.distinct()))
    numbers = [base] if april else list(range(base + 1, last + 1))
    # Some files of 2020 have that year's 1 April before its 1 July.
    if vintage == 2020 and str(last + 1) in held and not april:
        numbers[-1] = last = last + 1
    if not held <= set(map(str, range(1, last + 1))) or not held & set(map(str, numbers)):
        raise grid.error(
            "YEAR holds codes, whose meaning depends on the vintage. Keep the Census Bureau's file "
            "name (such as cc-est2023-alldata.csv), or give each code its year or skip (--label)."
        )
    years = {str(number): str(decade + at) for at, number in enumerate(numbers)}
    grid.replace(year, [dated := year.mapped(lambda text: years.get(code(text), ""))])
    grid.keep(dated.filled())
    _leave_out(grid, april)


def _leave_out(grid: Grid, april: bool) -> None:
    if not april:
        grid.note("Kept 1 July only. --reference-date 04-01 reads the April base instead.")


def _long(grid: Grid, april: bool, labelled: bool) -> None:
    grid.stated.kind = "population"
    if month := grid.find("MONTH"):
        # Monthly files number the census 4.1 and the estimates base 4.2.
        wanted = month.test(lambda text: code(text) in (("4", "4.2") if april else ("7",)))
        if wanted.any():
            if not wanted.all():
                _leave_out(grid, april)
            grid.keep(wanted)
            grid.drop("MONTH")
    elif (year := grid.find("YEAR")) and len(code(year.text(0))) < 4 and not labelled:
        _county_years(grid, year, april)


def _wide(grid: Grid, april: bool) -> None:
    pattern = r"est(?:imates)?base(\d{4})(?:civ)?" if april else r"popest(?:imate)?(\d{4})(?:civ)?"
    bases = ("estimatesbase", "estbase", "census")
    if any(key(column.name).startswith(bases) for column in grid.columns):
        _leave_out(grid, april)
    wanted = set()
    for column in grid.columns:
        if match := re.fullmatch(pattern, key(column.name)):
            wanted.add(column)
            column.name = f"POPESTIMATE{match[1]}"
    others = (*bases, *["popest"] * april)
    grid.columns = [c for c in grid.columns if c in wanted or not key(c.name).startswith(others)]


def _components(grid: Grid, prefix: str) -> None:
    """Components cover the year to 30 June, except the first, which starts at the April census."""
    names = (key(column.name) for column in grid.columns)
    found = [int(name[-4:]) for name in names if re.fullmatch(rf"{prefix}\d{{4}}", name)]
    grid.stated.year_ends = 0.5
    if found and min(found) % 10 == 0:
        grid.drop(*(c.name for c in grid.columns if c.name.endswith(str(min(found)))))
        grid.note(f"Left out {min(found)}, which covers April to June only.")
