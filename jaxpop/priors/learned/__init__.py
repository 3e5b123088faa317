"""Coefficients learned from the world's populations. The scripts in `fits/priors` make them."""

import json
import os
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from jaxpop.errors import InputError

PATTERNS, SETTINGS, HOUSING = "patterns.npz", "settings.json", "housing.json"
_VARIABLE = "JAXPOP_COEFFICIENTS"


@cache
def patterns() -> dict[str, np.ndarray]:
    """The age patterns of mortality, fertility and migration, with their spread."""
    try:
        with np.load(_file(PATTERNS), allow_pickle=False) as arrays:
            return {name: arrays[name].astype(float) for name in arrays}
    except (OSError, ValueError, BadZipFile) as error:
        raise _unreadable(PATTERNS, error) from None


@cache
def settings() -> dict[str, float]:
    """The defaults of `ForecastSettings`."""
    try:
        return json.loads(_file(SETTINGS).read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise _unreadable(SETTINGS, error) from None


@cache
def housing() -> dict[str, Any]:
    """Headship by age, the ages of those who come to new homes, and how population follows them."""
    path = _file(HOUSING) if _file(HOUSING).exists() else Path(__file__).with_name(HOUSING)
    try:
        return json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise _unreadable(HOUSING, error) from None


def _file(name: str) -> Path:
    return Path(os.environ.get(_VARIABLE) or Path(__file__).parent) / name


def _unreadable(name: str, error: Exception) -> InputError:
    advice = f" {_VARIABLE} names a folder of learned coefficients." * (_VARIABLE in os.environ)
    return InputError(f"{_file(name)}: cannot read it ({error}).{advice}")
