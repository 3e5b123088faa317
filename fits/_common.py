"""What the reproductions share: their arguments, their data files and their output."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import jaxpop as jp

_CENSUS = "the US Census Bureau, https://www2.census.gov/programs-surveys/popest/datasets/"
_HMD = "the Human Mortality Database, https://www.mortality.org (free registration)"

# The first entry that starts a file's name is its publisher.
PUBLISHERS = {
    "us/population/": _CENSUS,
    "us/components/": _CENSUS,
    "us/deaths/wonder": "CDC WONDER, https://wonder.cdc.gov",
    "us/deaths/USA": _HMD,
    "us/births/NCHS": "the National Center for Health Statistics, https://data.cdc.gov",
    "us/births/USA": "the Human Fertility Database, https://www.humanfertility.org",
    "us/immigration/": "the US Department of Homeland Security, https://ohss.dhs.gov",
    "world/hmd/": _HMD,
    "world/kenya/": "the Kenya National Bureau of Statistics, https://www.knbs.or.ke",
    "world/wpp/": "the UN's World Population Prospects, https://population.un.org/wpp/",
}


def run(main: Callable[..., Any], description: str | None, *, data: bool = False) -> None:
    """Call `main(out)`, or `main(data, out)`, with the folders named on the command line."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument(
            "--data",
            type=Path,
            required=True,
            metavar="DIR",
            help="the folder of publishers' files, laid out as in docs/papers.md",
        )
    parser.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="where pictures go (out)"
    )
    try:
        main(**vars(parser.parse_args()))
    except jp.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


def locate(data: Path, *names: str) -> list[Path]:
    """The paths of the files `names` under `data`. Every missing one is reported at once."""
    missing = [
        f"{data / name} is missing. It comes from "
        f"{next(source for prefix, source in PUBLISHERS.items() if name.startswith(prefix))}"
        for name in names
        if not (data / name).is_file()
    ]
    if missing:
        raise jp.InputError("\n".join(missing))
    return [data / name for name in names]


def show(
    title: str,
    rows: Iterable[tuple[str, Any, Any, str]],
    columns: tuple[str, str] = ("published", "reproduced"),
) -> None:
    """Print rows of `(label, published, reproduced, format)`, such as `("error", 0.02, e, ".2%")`.

    Text is printed as it is, and None as a dash.
    """

    def cell(value: Any, form: str) -> str:
        if value is None:
            return "-"
        return value if isinstance(value, str) else format(float(value), form)

    lines = [(title, *columns)]
    lines += [(f"  {label}", cell(old, form), cell(new, form)) for label, old, new, form in rows]
    widths = [max(len(line[column]) for line in lines) for column in range(3)]
    print()
    for label, old, new in lines:
        print(f"{label:<{widths[0]}}  {old:>{widths[1]}}  {new:>{widths[2]}}", flush=True)


def panels(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots` but with no need of a display."""
    figure = Figure(figsize=(max(4.4 * columns, 6.4), 3.6 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, out: Path, name: str) -> None:
    """Write `figure` to `out/name.png`, and say so."""
    path = out / f"{name}.png"
    try:
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise jp.InputError(f"{path}: cannot write here ({error.strerror or error}).") from None
    print(f"Drew {path}")
