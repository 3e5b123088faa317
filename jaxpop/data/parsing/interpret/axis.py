"""The meaning of every row's label on one axis, with each distinct label read once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Column

Label = TypeVar("Label", bound=Hashable)


@dataclass
class Axis(Generic[Label]):
    """The label of row `i` is `items[codes[i]]`, or the only item if there are no codes.

    An item that is a string is a complaint, raised only if its row is wanted.
    """

    items: list[Label | str]
    codes: np.ndarray | None
    advice: Sequence[Advice] = ()
    """What might settle all the complaints."""

    @classmethod
    def read(
        cls, first: Column | None, second: Column | None, parse: Callable[..., Any], default: Any
    ) -> "Axis":
        """From a column of labels, or a pair such as start and end, or else from `default`."""
        if first is None:
            return cls([default], None)
        if second is None:
            return cls([parse(text) for text in first.texts], first.codes)
        codes, pairs = first.paired(second)
        return cls([parse(*pair) for pair in pairs], codes)

    @cached_property
    def complaints(self) -> np.ndarray:
        """Which items are complaints."""
        return np.array([isinstance(item, str) for item in self.items])

    def change(self, change: Callable[[Any], Label | str]) -> None:
        """Apply `change` to each item that is no complaint."""
        self.items = [item if isinstance(item, str) else change(item) for item in self.items]

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The indices into `items` of some rows."""
        return np.zeros(len(rows), int) if self.codes is None else self.codes[rows].astype(int)
