"""Data that ship with jaxpop."""

from dataclasses import replace
from importlib import resources

from jaxpop.data.dataset import Data
from jaxpop.data.reading import read

__all__ = ["denmark"]


def denmark() -> Data:
    """Denmark by sex and single age to 99+, from the registers of Statistics Denmark.

    Population on 1 January 1971-2013, deaths 1974-2012, and births by the child's sex 1971-2018.
    The counts come by way of the R package Epi. Credit Statistics Denmark when you use them.
    """
    with resources.as_file(resources.files("jaxpop.data")) as package:
        folder = package / "denmark"
        data = read(folder / "population.csv", folder / "deaths.csv", folder / "births.csv")
    return replace(data, place="Denmark", notes=("Source: Statistics Denmark.",))
