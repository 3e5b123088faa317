"""What the fits of many places and of several states have in common."""

from typing import Any

from jaxpop.fitting.result import Fit


class ByGroup:
    """A fit whose people have an axis before sex and age.

    It has the `whole`, which is a `Fit` of their sum; the names along that axis, as `places`; and
    in `_axis` what its column is called, which is "place" or "state".
    """


def whole_of(fit: Any) -> Fit:
    return fit.whole if isinstance(fit, ByGroup) else fit  # pyright: ignore[reportAttributeAccessIssue]


def names_in(fit: Any) -> tuple[str, ...]:
    """The places or states, if there are any."""
    return fit.places if isinstance(fit, ByGroup) else ()  # pyright: ignore[reportAttributeAccessIssue]
