"""Text files of the Human Mortality Database and the Human Fertility Database."""

import re

from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.text import key, quoted

_SUBJECTS = {
    "population size": "population",
    "exposure to risk": "population",
    "population exposure": "population",
    "death rates": "mortality",
    "life tables": "mortality",
    "deaths": "deaths",
    "fertility rates": "fertility",
    "births": "births",
}


def adapt(grid: Grid, kind: str | None) -> bool:
    """The title, where a copy has kept it, names the country and the subject."""
    title = " ".join(grid.titles)
    stated = grid.stated
    if "last modified" not in title.lower():
        names = [key(column.name) for column in grid.columns]
        if grid.separator != " " or names != ["year", "age", "female", "male", "total"]:
            return False
        stated.publisher = "Human Mortality Database layout"
        stated.day = 0.5 if "exposures" in grid.name.lower() else 0.0
        return True
    subject = re.search("|".join(_SUBJECTS), title.lower())
    if not subject or not grid.has("Year"):
        return False
    if re.search(r"(?i)\(cohort \d", title):
        raise grid.error(f"{quoted(title)} is by year of birth. Use the period file.")
    fertility = subject[0] in ("fertility rates", "population exposure") or "Lexis squares" in title
    stated.publisher = f"Human {'Fertility' if fertility else 'Mortality'} Database"
    stated.kind, stated.day = _SUBJECTS[subject[0]], 0.0
    stated.place = title[: subject.start()].split(",")[0].strip() or None
    if "exposure" in subject[0]:
        stated.day = 0.5
        grid.note("Took person-years of exposure as the mid-year population.")
        if exposure := grid.find("Exposure"):
            exposure.name, stated.sex = "population", "female"
    if sex := re.search(r"\), (Females|Males|Total)", title):
        stated.sex = sex[1]
    return True
