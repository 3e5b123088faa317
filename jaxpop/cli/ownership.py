"""Telling jaxpop's earlier outputs from a user's own files of the same names.

A command replaces the file that `--out` names. Any other file it replaces only if jaxpop wrote it,
which shows in how the file begins, or if it belongs to a saved fit in the same folder.
"""

import os
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

from jaxpop._extras import holds_parquet, names_parquet, parquet
from jaxpop.errors import InputError

SAVED_FIT = ("fit.json", "fit.npz", "fitted.csv", "rates.csv", "summary.json")
GROUPS = "fitted_groups.csv"
JOINT_FIT = ("joint.json", "joint.npz", "places.csv", "fitted_total.csv", GROUPS)
REPORT = "report.html"
EVENTS = "fitted_events.csv"

FIT_HEADER = r'\{\s*"format": "jaxpop-fit"'
FIT_SUMMARY = r'\{\s*"converged": \w+,\s*"status": '
JOINT_HEADER = r'\{\s*"format": "jaxpop-joint-fit"'
PLACES_INDEX = r'\{\s*"finished": (false\s*\}|true,\s*"converged": )'
REPORT_PAGE = r'.*<meta name="generator" content="jaxpop '
FORECAST_TABLE = r"(place,|state,|group,)?year,sex,age,age_end,value,lower_80,upper_80,"
EVENTS_TABLE = r"event,year,year_end,place,detected,people"
MOVES_TABLE = r"(place|state),to,year,value\n"
COMPONENTS = {
    "fitted_components.csv": r"(place,|state,)?year,population_at_start,births,",
    "fitted_migration.csv": r"(place,|state,)?year,sex,age,age_end,value,year_end\n",
}
"""The files of a fit's `components`, and how each begins."""
VARIANTS_TABLE = r"(place,|state,|group,)?variant,year,indicator,value,"
REVISION_TABLE = r"(place,|state,|group,)?year,cause,value"
INDICATOR_TABLE = r"(place,|state,|group,)?year,indicator,value,lower_80,upper_80,"
BACKTEST_TABLE = (
    r"(place,|state,|indicator,)?method,"
    r"(origin,horizon|horizon,((age,)?origins?|(size,|growth,)?forecasts|mean_error)),"
)

_HEAD_BYTES = 2000


def begins(path: Path, pattern: str) -> bool:
    """Whether `path` is a file whose text starts with the regular expression `pattern`."""
    try:
        if holds_parquet(path):
            return bool(re.match(pattern, ",".join(parquet().read_schema(path).names) + "\n"))
        if not path.is_file():  # Opening a pipe would wait for ever.
            return False
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES).decode("utf-8-sig", "replace")
    except (OSError, ValueError):
        return False
    return re.match(pattern, head, re.DOTALL) is not None


def in_the_way(paths: Iterable[Path], pattern: str | None = None) -> list[Path]:
    """Those of `paths` that exist, but for earlier outputs, which begin with `pattern`."""
    return [
        path for path in paths if os.path.lexists(path) and not (pattern and begins(path, pattern))
    ]


def is_our_workbook(path: Path) -> bool:
    """A spreadsheet program that saves it again puts its own name in the properties."""
    try:
        with zipfile.ZipFile(path) as book:
            return b"<cp:lastModifiedBy>jaxpop<" in book.read("docProps/core.xml")
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def in_the_way_of_a_fit(folder: Path, joint: bool = False) -> list[Path]:
    """A fit replaces an earlier one whole, even one that is damaged, and nothing else."""
    if holds_joint(folder):
        if joint:
            return components_in_the_way(folder)
        raise InputError(f"{folder} holds a joint fit. Name another folder with --out.")
    if joint and not holds_places(folder):
        return in_the_way_of_a_fit(folder) + in_the_way(folder / name for name in JOINT_FIT)
    if begins(folder / "fit.json", FIT_HEADER) or (
        (folder / "fit.npz").is_file() and begins(folder / "summary.json", FIT_SUMMARY)
    ):
        return components_in_the_way(folder)
    if begins(folder / "places.json", PLACES_INDEX):
        raise InputError(f"{folder} holds the fits of many places. Name another folder with --out.")
    files = in_the_way(folder / name for name in SAVED_FIT)
    files += in_the_way([folder / EVENTS], EVENTS_TABLE) + components_in_the_way(folder)
    return files + in_the_way([folder / REPORT], REPORT_PAGE)


def components_in_the_way(folder: Path) -> list[Path]:
    return [x for name, start in COMPONENTS.items() for x in in_the_way([folder / name], start)]


def holds_joint(folder: Path) -> bool:
    return begins(folder / "joint.json", JOINT_HEADER) or all(
        (folder / name).is_file() for name in ("joint.npz", "fit.npz")
    )


def holds_places(folder: Path) -> bool:
    return (folder / "places.json").exists() and not (folder / "fit.json").exists()


def check_target(out: Path, folder: Path, example: str) -> None:
    """`out` may be any file but those of the fit, or the fits, in `folder`."""
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file to write, such as {out}/{example}.")
    own = (
        *SAVED_FIT,
        REPORT,
        EVENTS,
        *COMPONENTS,
        *("places.json", "places.csv") * holds_places(folder),
    )
    own += JOINT_FIT * holds_joint(folder)
    if out.resolve() in [(folder / name).resolve() for name in own] or (
        out.name in SAVED_FIT and out.resolve().parent.parent == (folder / "places").resolve()
    ):
        fits = "fits" if holds_places(folder) else "fit"
        raise InputError(f"{out} is part of the saved {fits}. Name another file to write.")
    check_format(out)


def check_format(out: Path) -> None:
    """A name such as `run.2030` has no extension."""
    if names_parquet(out):
        parquet()
    elif out.suffix[1:2].isalpha() and out.suffix.lower() not in (".csv", ".txt", ".xlsx"):
        raise InputError(f"{out}: jaxpop writes .csv, .xlsx or .parquet, and not {out.suffix}.")


def refuse_to_replace(paths: list[Path]) -> None:
    if paths:
        verb, them = ("is", "it") if len(paths) == 1 else ("are", "them")
        raise InputError(
            f"{', '.join(map(str, paths))} would be replaced, and {verb} not from an earlier run "
            f"of this command. Move {them}, or choose another --out."
        )
