"""Marking exceptional years, rebases and changes of boundary on a chart through time."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes

from jaxpop.events.record import Event
from jaxpop.report.plot import style

_SHOWN_ON = {
    "mortality": ("deaths", "life_expectancy"),
    "fertility": ("births", "total_fertility"),
    "migration": ("total", "net_migration"),
    "rebase": ("total", "net_migration"),
    "interpolation": ("net_migration",),
    "boundary": ("total",),
}
_LABELS = {"rebase": "rebase", "boundary": "new boundary", "interpolation": "interpolated"}


def with_marks(
    draw: Callable[..., Axes], indicator: str, events: Sequence[Event]
) -> Callable[..., Axes]:
    """`draw`, and then a band or a line for each of the `events` that bear on the `indicator`."""

    def marked(*arguments: Any, **options: Any) -> Axes:
        ax = draw(*arguments, **options)
        limits = ax.get_xlim()
        for one in {x[:3]: x for x in events if indicator in _SHOWN_ON.get(x.event, ())}.values():
            if one.is_a_date:
                ax.axvline(one.year, color=style.VERMILION, linewidth=0.9, linestyle=":")
            else:
                # A year's rate is drawn at its start.
                ax.axvspan(
                    one.year - 0.5, one.year_end - 0.5, color=style.VERMILION, alpha=0.13, lw=0
                )
            ax.annotate(
                _LABELS.get(one.event, "exceptional"),
                (one.year - 0.5 * (not one.is_a_date), 0.02 if one.is_a_date else 0.98),
                xycoords=ax.get_xaxis_transform(),
                rotation=90,
                ha="right",
                va="bottom" if one.is_a_date else "top",
                fontsize="small",
                color=style.VERMILION,
            )
        ax.set_xlim(limits)
        return ax

    return marked
