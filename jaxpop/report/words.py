"""Numbers as a reader would say them."""

import math

MISSING = "–"
_UNITS = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def count(value: float, digits: int = 3) -> str:
    """`value` to `digits` significant digits, in whole people: 5.53 million, 48,200, 7."""
    if not math.isfinite(value):
        return MISSING
    rounded = float(f"{abs(value):.{digits}g}")
    if rounded >= 1e15:
        return _minus(f"{value:.{digits}g}")
    sign = "−" if value < 0 and round(rounded) else ""
    for size, name in _UNITS:
        if rounded >= size:
            decimals = max(digits - len(str(int(rounded / size))), 0)
            return f"{sign}{rounded / size:.{decimals}f}\N{NO-BREAK SPACE}{name}"
    return f"{sign}{rounded:,.0f}"


def amount(value: float) -> str:
    """As `count`, for what need not come in whole numbers."""
    return significant(value, 3) if abs(value) < 100 else count(value)


def digits_to_tell_apart(*values: float) -> int:
    """Three significant digits, or up to five if different values would look the same."""
    distinct = len({count(value, 6) for value in values})
    return next((n for n in (3, 4) if len({count(value, n) for value in values}) == distinct), 5)


def fixed(value: float, decimals: int = 1) -> str:
    return _minus(f"{value:z,.{decimals}f}") if math.isfinite(value) else MISSING


def significant(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return MISSING
    return fixed(value, 0) if 10**digits <= abs(value) < 1e12 else _minus(f"{value:.{digits}g}")


def percent(share: float) -> str:
    """A share, with decimals only where it is small: 24%, 8.6%, 0.18%."""
    size = abs(share)
    decimals = 0 if size >= 0.1 or size == 0 else 1 if size >= 0.01 else 2
    return f"{fixed(100 * share, decimals)}%" if math.isfinite(share) else MISSING


def signed(text: str) -> str:
    """`text`, a number, with a plus sign if it is above zero."""
    return text if text[0] in "−–" or not text.strip("0.%") else f"+{text}"


def span(low: str, high: str) -> str:
    """Two numbers as a range that names a shared unit once: 5.9 to 6.3 million."""
    number, _, unit = low.partition("\N{NO-BREAK SPACE}")
    return f"{number if unit and high.endswith(unit) else low} to {high}"


def own_title(name: str) -> str:
    """A user's name for an indicator, as a heading."""
    return (name[:1].upper() + name[1:]).replace("_", " ")


def _minus(text: str) -> str:
    return text.replace("-", "−", 1) if text.startswith("-") else text
