"""Life tables as data frames."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpop.errors import InputError

_COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")


def life_table_frame(table: Any) -> pd.DataFrame:
    if table.mx.ndim != 1:
        raise InputError("This life table holds a batch. Pick one member before making a frame.")
    ages = {"age": table.age, "age_end": (*table.age[1:], np.inf)}
    return pd.DataFrame(ages | {name: np.asarray(getattr(table, name)) for name in _COLUMNS})
