"""What all pictures share. Everything is set on the axes, never in matplotlib's settings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from jaxpop._numerics import NEGLIGIBLE, ROUNDING

# Okabe and Ito's (2008) colours, which stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY = "#E69F00", "#56B4E9"
INK, GREY, FAINT = "#1F2933", "#66727F", "#E4E7EB"

SEX_COLOURS = {"female": VERMILION, "male": BLUE, "total": GREEN}
SEX_NAMES = {"female": "Female", "male": "Male", "total": "Both sexes"}
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_DASHES = ("-", "--", "-.", ":")
_SPACER = "room for the legend"
UNTITLED = "untitled"
"""The label of axes that will get no title."""

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a user's `$x$` from being read as a formula."""


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """`ax`, or the axes of a new figure, with a light grid and no box."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY)
    ax.grid(axis="y", color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of one of several lines; the dashes survive printing in grey."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """A legend whose labels appear as they were typed, even with `$` or a leading `_`."""
    options = {"frameon": False, "fontsize": 8.8, "handlelength": 1.8} | options
    box = ax.legend([handle for handle, _ in entries], ["label"] * len(entries), **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **LITERAL)


def legend_above(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend above the axes, where it hides nothing. A title moves up to make room."""
    room = 76 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    widths = [30 + 4.8 * len(label) for _, label in entries]
    fitting = len(entries) if sum(widths) < room else max(int(room // max(widths)), 1)
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "borderpad": 0.2}
    legend(ax, entries, ncols=fitting, columnspacing=1.1, handletextpad=0.5, **place)
    # Titles avoid inset axes but not legends, so an empty inset keeps the legend's place.
    is_untitled = ax.get_label() == UNTITLED
    if not (is_untitled or any(child.get_label() == _SPACER for child in ax.child_axes)):
        corner = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)  # pyright: ignore[reportArgumentType]
        inches = 0.03 + 0.18 * math.ceil(len(entries) / fitting)
        spacer = ax.inset_axes((0, 0, 0.01, inches), transform=corner, label=_SPACER)
        spacer.set(xticks=[], yticks=[], frame_on=False, navigate=False)


def age_label(by_size: bool) -> str:
    return "Size" if by_size else "Age (years)"


def density_label(by_size: bool) -> str:
    return "Individuals per unit of size" if by_size else "People per year of age"


class Readable(Formatter):
    """Ticks such as 40,000 and 5.5M, with one unit and just enough decimals along an axis."""

    def __init__(self, unsigned: bool = False) -> None:
        self.unsigned = unsigned

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        ticks = np.abs(values) if self.unsigned else np.asarray(values, dtype=float)
        largest = np.abs(ticks).max(initial=0)
        if largest >= 1e15 or 0 < largest < 1e-5:
            return [self.fix_minus(f"{tick:.4g}") for tick in ticks]
        units = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e5 if self.unsigned else math.inf, "k"))
        least, suffix = next((unit for unit in units if largest >= unit[0]), (1.0, ""))
        scaled = ticks / (1e3 if suffix == "k" else least)
        exact = (
            d
            for d in range(9)
            if np.allclose(scaled.round(d), scaled, rtol=ROUNDING, atol=NEGLIGIBLE)
        )
        decimals = next(exact, 3)
        return [
            self.fix_minus(f"{tick:,.{decimals}f}{suffix}") if abs(tick) > NEGLIGIBLE else "0"
            for tick in scaled
        ]


def readable(axis: Axis, unsigned: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(Readable(unsigned))


def readable_log(axis: Axis) -> None:
    """Ticks such as 0.1, 1 and 1,000 on a logarithmic axis."""
    plain = FuncFormatter(lambda value, _: f"{value:,g}")
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(plain)
    axis.set_minor_formatter(plain if high < 4 * low else NullFormatter())


def year_axis(ax: Axes) -> None:
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=high - low > 2))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda year, _: f"{year:g}"))
    ax.set_xlabel("Year")


_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def year_label(year: float) -> str:
    """2004 for 1 January, mid-2004 for 1 July, and otherwise the month, as in Aug 2004."""
    if year < 1000:  # A model's own clock, not the calendar.
        return f"year {round(year, 2):g}"
    if abs(year % 1 - 0.5) < 0.01:
        return f"mid-{math.floor(year)}"
    if abs(year - round(year)) < 0.005:
        return str(round(year))
    return f"{_MONTHS[int(year % 1 * 12 + 0.02) % 12]} {math.floor(year)}"
