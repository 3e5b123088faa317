"""Telling the user on stderr that long work is under way."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxpop.errors import ConvergenceWarning, FitWarning

_WORTH_TELLING = 5  # seconds


@contextmanager
def progress(
    title: str, total: int | None = None, unit: str = ""
) -> Iterator[Callable[[int], None]]:
    """Show `title` while the block runs. It yields a function that takes the count done so far.

    A terminal gets a live line. A log gets the title, and a line for each tenth of `total`.
    """
    first: list[tuple[int, float]] = []

    def count(done: int) -> str:
        """The pace is taken from the first count on, which leaves out compiling."""
        if not first:
            first.append((done, time.monotonic()))
        (before, then), text = first[0], _count(done, total, unit)
        left = (time.monotonic() - then) * ((total or 0) - done) / max(done - before, 1)
        if left < _WORTH_TELLING:
            return text
        return f"{text}, about {f'{left:.0f} s' if left < 100 else f'{left / 60:.0f} min'} left"

    if not sys.stderr.isatty():
        say(f"{title} ...")
        shown = 0

        def log(done: int) -> None:
            nonlocal shown
            text = count(done)
            if (tenth := 10 * done // (total or 100)) > shown:
                shown = tenth
                say(f"  {text}")

        yield log
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as live:
        task = live.add_task(title, total=None)
        yield lambda done: live.update(task, description=f"{title}: {count(done)}")


@contextmanager
def quietly() -> Iterator[None]:
    """With no Python warnings of a fit, since the summary, the notes and the exit code say it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", FitWarning)
        yield


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def _count(done: int, total: int | None, unit: str) -> str:
    return f"{done:,}{f' of {total:,}' if total else ''} {unit}".rstrip()
