"""`jaxpop forecast` over a folder that `jaxpop fit --by` wrote."""

import json
import re
import shutil
import warnings
from pathlib import Path
from typing import Any

from jaxpop import __version__
from jaxpop._files import staged
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.cli.forecast_files import write_forecast
from jaxpop.cli.ownership import SAVED_FIT, in_the_way, refuse_to_replace
from jaxpop.cli.places import INDEX, digest, folder_of, is_writer, join_tables, report, require_some
from jaxpop.cli.progress import progress, say
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.saving.codec import encode
from jaxpop.fitting.saving.loading import load
from jaxpop.forecasting.forecast import check_draws, forecast

_DIGITS = 32


@one_blas_thread
def forecast_by_place(folder: Path, out: Path, scenario: Any, **options: Any) -> bool:
    """Write every place's forecast behind a `place` column. Returns whether all are sound.

    Until the end, finished places wait in a folder beside `out`, under a digest of their fit and
    the options. A run that was interrupted finds them there.
    """
    check_draws(options["draws"], options["seed"])
    places = _read_index(folder)
    saved = [INDEX, "places.csv", *(folder_of(one) / name for one in places for name in SAVED_FIT)]
    if out.resolve() in [(folder / name).resolve() for name in saved]:
        raise InputError(f"{out} is part of the saved fits. Name another file to write.")
    errors = {name: one["message"] for name, one in places.items() if one["status"] == "failed"}
    waiting, settings = out.with_name(f"{out.name}.partial"), _digest_of(scenario, options)
    if not _holds_only_parts(waiting):
        refuse_to_replace(in_the_way([waiting]))
    parts = {
        name: waiting / digest(settings, name, _header(folder / folder_of(name)))[:_DIGITS]
        for name in places
        if name not in errors
    }
    todo = [name for name, part in parts.items() if not part.with_suffix(".done").exists()]
    if kept := len(parts) - len(todo):
        say(f"Resuming: {kept:,} of {len(parts):,} places are already forecast with these options.")

    with progress("Forecasting", len(todo), "places") as done, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The list and exit code say it.
        for count, name in enumerate(todo, 1):
            try:
                result = load(folder / folder_of(name))
                future = forecast(result, scenario=scenario, **options)
                baseline = None if scenario is None else forecast(result, **options)
            except InputError as error:
                errors[name] = str(error)
            else:
                if is_writer():
                    write_forecast(future, parts[name] / out.name, baseline)
                    parts[name].with_suffix(".done").touch()
            done(count)
    require_some(errors, places)
    if not is_writer():
        return True

    parts = {name: part for name, part in parts.items() if name not in errors}
    files = sorted(path.name for path in next(iter(parts.values())).iterdir() if path.is_file())
    with staged(out.parent) as scratch:
        for file in files:
            join_tables(((name, part / file) for name, part in parts.items()), scratch / file)
    shutil.rmtree(waiting)
    trouble = {name: one["message"] for name, one in places.items() if not one["converged"]}
    report(trouble | errors)
    print(f"Forecast {len(parts):,} of {len(places):,} places.")
    print(f"Wrote {', '.join(str(out.with_name(file)) for file in files)}")
    return not (trouble or errors)


def _holds_only_parts(waiting: Path) -> bool:
    """Whether this is the folder of an interrupted run, and so is safe to delete at the end."""
    if waiting.is_symlink() or not waiting.is_dir():
        return False
    part = re.compile(rf"[0-9a-f]{{{_DIGITS}}}(\.done)?")
    return all(part.fullmatch(entry.name) for entry in waiting.iterdir())


def _read_index(folder: Path) -> dict[str, dict[str, Any]]:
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


def _digest_of(scenario: Any, options: dict[str, int]) -> str:
    arrays: dict[str, Any] = {}
    described = json.dumps([__version__, options, encode(scenario, arrays, "scenario")])
    return digest(described, *(array.tobytes() for array in arrays.values()))
