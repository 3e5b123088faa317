"""Data that ship with jaxpop."""

from dataclasses import replace
from importlib import resources

from jaxpop.data.dataset import Data
from jaxpop.data.reading import read, read_places

__all__ = ["denmark", "rogaland"]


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
    with resources.as_file(resources.files("jaxpop.data")) as package:
        places = read_places(package / "rogaland" / "population.csv", by="place")
    notes = ("Source: Statistics Norway.",)
    return {name: replace(x, notes=notes) for name, x in places.items() if isinstance(x, Data)}
