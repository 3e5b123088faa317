"""Pytrees that print their values, briefly."""

from dataclasses import fields
from typing import Any

import equinox as eqx
import numpy as np

from jaxpop._fields import is_traced

_MOST_SHOWN, _WIDTH = 4, 100


class Compact(eqx.Module):
    """Prints short values in full and long arrays by shape. Unused options are left out."""

    def __repr__(self) -> str:
        parts = []
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and not (field.metadata.get("static") and value == field.default):
                parts.append(f"{field.name}={_brief(value)}")
        name, line = type(self).__name__, ", ".join(parts)
        if len(line) <= _WIDTH or not any("(" in part for part in parts):
            return f"{name}({line})"
        return "\n  ".join([f"{name}(", *",\n".join(parts).splitlines()]) + "\n)"


def _brief(value: Any) -> str:
    if isinstance(value, tuple) and len(value) > _MOST_SHOWN:
        return f"<{len(value)} values>"
    if not eqx.is_array(value):
        return repr(value)
    if np.size(value) > _MOST_SHOWN or is_traced(value):
        return f"<{'×'.join(map(str, np.shape(value))) or 1} values>"
    formatter: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(np.asarray(value), separator=", ", formatter=formatter).replace("\n", "")
