"""Results as they show at a prompt and in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


class Text(str):
    """Text that a prompt or a notebook shows as it is, without quotes and escapes."""

    __repr__ = str.__str__


def html_table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str] = ()
) -> str:
    """A table with notes under it. Every part is escaped, since any may hold a user's text."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return (
        f"<div><p><b>{escape(caption)}</b></p><table><thead>{line(header, 'th')}</thead><tbody>"
        + "".join(line(row, "td") for row in rows)
        + "</tbody></table>"
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
        + "</div>"
    )


def number(value: Any) -> str:
    """People in whole numbers, and rates to four figures."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
