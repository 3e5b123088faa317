"""`jaxpop forecast` over a folder that `jaxpop fit --by` wrote."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from jaxpop import __version__
from jaxpop._extras import names_parquet, read_parquet
from jaxpop._files import staged
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.cli.forecast_extras import ExtraFiles, Extras
from jaxpop.cli.forecast_files import is_workbook, write_table
from jaxpop.cli.forecast_outputs import Part, write_forecast
from jaxpop.cli.forecast_request import Request, Runs
from jaxpop.cli.ownership import in_the_way, refuse_to_replace
from jaxpop.cli.places import INDEX, digest, folder_of, is_writer, join_tables, report, require_some
from jaxpop.cli.progress import progress, quietly, say
from jaxpop.errors import InputError
from jaxpop.fitting.load import load
from jaxpop.fitting.saving.codec import encode
from jaxpop.forecasting.forecast import check_draws

_DIGITS = 32
_SHEETS = "sheets.json"


@one_blas_thread
def forecast_by_place(
    folder: Path,
    out: Path,
    request: Request,
    files: ExtraFiles,
    since: Path | None,
    title: str | None,
) -> bool:
    """Write every place's forecast behind a `place` column. Returns whether all are sound.

    Until the end, finished places wait in a folder beside `out`, under a digest of their fit and
    the options. A run that was interrupted finds them there.
    """
    check_draws(request.options["draws"], request.options["seed"])
    places = read_index(folder)
    requests = {name: request.for_place(name, list(places)) for name in places}
    olds = {} if since is None else {name: since / folder_of(name) for name in read_index(since)}
    olds = {name: old for name, old in olds.items() if _header(old)}
    errors = {name: one["message"] for name, one in places.items() if one["status"] == "failed"}
    waiting = out.with_name(f"{out.name}.partial")
    if not _holds_only_parts(waiting):
        refuse_to_replace(in_the_way([waiting]))
    read = files.for_each([name for name in places if name not in errors])
    errors |= {name: str(one) for name, one in read.items() if isinstance(one, InputError)}
    extras = {name: one for name, one in read.items() if isinstance(one, Extras)}
    parts = {}
    for name, one in extras.items():
        own = _header(folder / folder_of(name)), _header(olds[name]) if name in olds else b""
        parts[name] = (
            waiting / digest(_digest_of(requests[name]), name, *own, *one.contents())[:_DIGITS]
        )
    todo = [name for name, part in parts.items() if not part.with_suffix(".done").exists()]
    if kept := len(parts) - len(todo):
        say(f"Resuming: {kept:,} of {len(parts):,} places are already forecast with these options.")

    with progress("Forecasting", len(todo), "places") as done, quietly():
        for count, name in enumerate(todo, 1):
            try:
                fit, old = (
                    load(folder / folder_of(name)),
                    load(olds[name]) if name in olds else None,
                )
                runs = requests[name].run(fit, extras[name].derived, old, tell=False)
                if is_writer():
                    write = _keep_sheets if is_workbook(out) else write_forecast
                    write(runs, parts[name] / out.name, {None: extras[name]})
                    parts[name].with_suffix(".done").touch()
            except InputError as error:
                errors[name] = str(error)
            done(count)
    require_some(errors, places)
    if not is_writer():
        return True

    parts = {name: part for name, part in parts.items() if name not in errors}
    written = _join_sheets(parts, out, title) if is_workbook(out) else _join_files(parts, out)
    shutil.rmtree(waiting)
    trouble = {name: one["message"] for name, one in places.items() if not one["converged"]}
    report(trouble | errors)
    print(f"Forecast {len(parts):,} of {len(places):,} places.")
    print(f"Wrote {', '.join(map(str, written))}")
    return not (trouble or errors)


def _join_files(parts: dict[str, Path], out: Path) -> list[Path]:
    names = {path.name for part in parts.values() for path in part.iterdir() if path.is_file()}
    with staged(out.parent) as scratch:
        for file in names:
            own = ((name, part / file) for name, part in parts.items() if (part / file).exists())
            if names_parquet(out):
                tables = pd.concat({name: read_parquet(x) for name, x in own}, names=["place"])
                write_table(tables.reset_index("place"), scratch / file, "")
            else:
                join_tables(own, scratch / file)
    return [out.with_name(file) for file in sorted(names)]


def _keep_sheets(runs: Runs, path: Path, extras: Any) -> None:
    """As JSON, which unlike our CSV gives back a user's text and the years of a header as such."""
    sheets = Part.of(runs, lambda own: own, extras[None]).content(path)
    content = {name: table.to_dict("split", index=False) for name, table in sheets.items()}
    with staged(path.parent) as scratch:
        (scratch / _SHEETS).write_text(json.dumps(content), "utf-8")


def _join_sheets(parts: dict[str, Path], out: Path, title: str | None) -> list[Path]:
    from jaxpop.report.sheets import by_place
    from jaxpop.report.workbook import write_workbook

    def kept(part: Path) -> dict[str, pd.DataFrame]:
        content = json.loads((part / _SHEETS).read_text("utf-8"))
        return {name: pd.DataFrame(**table) for name, table in content.items()}

    write_workbook(by_place({name: kept(part) for name, part in parts.items()}), out, title=title)
    return [out]


def _holds_only_parts(waiting: Path) -> bool:
    """Whether this is the folder of an interrupted run, and so is safe to delete at the end."""
    if waiting.is_symlink() or not waiting.is_dir():
        return False
    part = re.compile(rf"[0-9a-f]{{{_DIGITS}}}(\.done)?")
    return all(part.fullmatch(entry.name) for entry in waiting.iterdir())


def read_index(folder: Path) -> dict[str, dict[str, Any]]:
    again = "Run jaxpop fit --by again; it keeps the places that are done."
    try:
        index = json.loads((folder / INDEX).read_text("utf-8"))
        if index["finished"]:
            fields = ("status", "converged", "message")
            return {str(one["place"]): {key: one[key] for key in fields} for one in index["places"]}
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder / INDEX} is damaged. {again}") from None
    raise InputError(f"{folder}: the fit of these places was interrupted. {again}")


def _header(folder: Path) -> bytes:
    """`fit.json` has a digest of the arrays. If it is missing, loading the fit will say so."""
    path = folder / "fit.json"
    return path.read_bytes() if path.is_file() else b""


def _digest_of(request: Request) -> str:
    arrays: dict[str, Any] = {}
    described: list[Any] = [__version__, request.options]
    for label, (scenario, assumed) in request.plans.items():
        described += [label, encode(scenario, arrays, f"scenario {label}")]
        for name, one in assumed.items():
            described += [name, one.source, one.fixed, [x.to_csv() for x in one.tables.values()]]
    return digest(json.dumps(described), *(array.tobytes() for array in arrays.values()))
