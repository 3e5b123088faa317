"""Tidy tables of counts and rates, read from files as their publishers wrote them."""

from jaxpop.data import datasets
from jaxpop.data.dataset import Data
from jaxpop.data.reading import read, read_places, read_table
from jaxpop.data.source import Source
from jaxpop.data.writing import write_csv

__all__ = ["Data", "Source", "datasets", "read", "read_places", "read_table", "write_csv"]
