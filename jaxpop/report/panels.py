"""Pictures as small SVG panels, which sit side by side on paper and stack on a phone."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from jaxpop.report.plot import style

_LOOK = {
    "font.size": 9.5,
    "svg.fonttype": "none",
    "text.color": style.INK,
    "axes.labelcolor": style.GREY,
    "xtick.labelcolor": style.INK,
    "ytick.labelcolor": style.INK,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Namespaces are implied in HTML, group names would clash between panels, and the page sets fonts.
_SURPLUS = re.compile(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"|font-family: [^;"]*;? ?')


class Panel(NamedTuple):
    title: str
    svg: Markup


def panel(
    title: str,
    draw: Callable[..., Any],
    *arguments: Any,
    height: float = 3.1,
    **options: Any,
) -> Panel:
    """What `draw(*arguments, **options, ax=...)` draws, whatever the user's matplotlib style."""
    text = io.StringIO()
    look = _LOOK | {"svg.hashsalt": title}
    with matplotlib.style.context(["default", look]), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(4.4, height))
        draw(*arguments, **options, ax=figure.add_subplot(label=style.UNTITLED))
        # One pass, where a layout attached to the figure would draw everything twice.
        TightLayoutEngine(pad=0.3).execute(figure)
        figure.savefig(text, format="svg", dpi=130, metadata=_NO_METADATA)
    svg = text.getvalue()
    # Matplotlib has escaped the text, so what is left is safe to put in a page.
    return Panel(title, Markup(_compact(svg[svg.index("<svg") :])))


def _compact(svg: str) -> str:
    """`svg` with shorter tags. The text between the tags is left as it is."""

    def shorten(tag: re.Match[str]) -> str:
        text = re.sub(r"\s+", " ", _SURPLUS.sub("", tag[0]))
        return re.sub(r' (d|x|y)="[^"]*"', lambda m: re.sub(r"(\.\d\d)\d+", r"\1", m[0]), text)

    svg = re.sub(r"<style.*?</style>", "", svg, count=1, flags=re.S)
    return re.sub(r">\n\s*<", "><", re.sub(r"<[^>]*>", shorten, svg))
