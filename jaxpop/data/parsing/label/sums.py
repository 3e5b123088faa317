"""Categories that are sums of others, as a nation is of its counties."""

import numpy as np

from jaxpop._numerics import SLIGHT
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.numbers import rough_numbers
from jaxpop.data.parsing.text import quotes
from jaxpop.data.parsing.words.vocabulary import is_total

# One of n counts equals the sum of a run of its neighbours by chance about once in size / 2n.
_BEYOND_CHANCE = 200
_SMALLEST_WHOLE = 20
_SAME_SUM = 0.005
_MOST_CATEGORIES = 5000


def find_sums(column: Column, value: Column) -> None:
    """Mark the categories that equal a run of those next to them, or all the others together."""
    if column.parents or not 2 < len(column.labels) <= _MOST_CATEGORIES:
        return
    sizes = column.sums(rough_numbers(value))
    left = column.in_order()
    each = np.array([sizes[label] for label in left])
    # The smallest first, so that regions are out of the way when it comes to their nation.
    for label in sorted(left, key=sizes.__getitem__):
        at, size = left.index(label), sizes[label]
        runs = np.append(np.cumsum(each[at + 1 :])[1:], np.cumsum(each[:at][::-1])[1:])
        if size > _BEYOND_CHANCE * len(left) and (np.abs(runs - size) <= SLIGHT * size).any():
            column.parents |= {left.pop(at)}
            each = np.delete(each, at)
    largest = max(sizes, key=sizes.__getitem__)
    rest = [sizes[label] for label in left if label != largest]
    if len(rest) > 1 and sizes[largest] > _SMALLEST_WHOLE:
        column.whole = largest * (abs(sum(rest) / sizes[largest] - 1) < _SAME_SUM) or column.whole


def leave_out_of_places(grid: Grid, column: Column) -> None:
    """Where every place is read, those that the file itself declares to be sums are no places."""
    if declared := sorted(text for text in column.parents if not is_total(text)):
        why = f"Left out {quotes(declared)}, which the file declares to be sums of other places."
        grid.leave_out(column.test(declared.__contains__), why)
