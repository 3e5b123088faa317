"""Data that ship with jaxpop."""

from dataclasses import replace
from importlib import resources

from jaxpop.data.dataset import Data
from jaxpop.data.reading import read, read_places

__all__ = ["aargau", "denmark", "rogaland"]


def denmark() -> Data:
    """Denmark by sex and single age to 99+, from the registers of Statistics Denmark.

    Population on 1 January 1971-2013, deaths 1974-2012, and births by the child's sex 1971-2018.
    The counts come by way of the R package Epi. Credit Statistics Denmark when you use them.
    """
    with resources.as_file(resources.files("jaxpop.data")) as package:
        folder = package / "denmark"
        data = read(folder / "population.csv", folder / "deaths.csv", folder / "births.csv")
    return replace(data, place="Denmark", notes=("Source: Statistics Denmark.",))


def rogaland() -> dict[str, Data]:
    """The 23 municipalities of a Norwegian county, by sex and single age, on 1 January 2016-2026.

    They are on the borders of 2024. Credit Statistics Norway (table 07459, under NLOD 2.0).
    """
    return _each("rogaland", "place", "Statistics Norway")


def aargau() -> dict[str, Data]:
    """A canton's "swiss" and "foreign" residents, by sex and single age, on 1 January 2019-2023.

    Credit the Swiss Federal Statistical Office.
    """
    return _each("aargau", "nationality", "the Swiss Federal Statistical Office")


def _each(folder: str, by: str, source: str) -> dict[str, Data]:
    with resources.as_file(resources.files("jaxpop.data")) as package:
        found = read_places(package / folder / "population.csv", by=by)
    notes = (f"Source: {source}.",)
    return {name: replace(x, notes=notes) for name, x in found.items() if isinstance(x, Data)}
