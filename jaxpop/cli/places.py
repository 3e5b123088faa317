"""`jaxpop fit --by`: a saved fit for each place, in a folder that a later run can resume.

DIR/places.json         each place's folder and outcome, and whether the run finished
DIR/places.csv          the outcomes, for a spreadsheet
DIR/fitted.csv          every place's rows, behind a `place` column
DIR/places/NAME-CODE/   what `jaxpop fit` writes for one place, but for the report
"""

import hashlib
import io
import json
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import pandas as pd
from pandas.util import hash_pandas_object

from jaxpop import __version__
from jaxpop._files import staged
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.cli.model_file import model_for
from jaxpop.cli.outputs import write_fit
from jaxpop.cli.ownership import (
    COMPONENTS,
    EVENTS,
    EVENTS_TABLE,
    PLACES_INDEX,
    SAVED_FIT,
    begins,
    components_in_the_way,
    holds_joint,
    in_the_way,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say
from jaxpop.data import Data, write_csv
from jaxpop.errors import InputError
from jaxpop.events.record import Event
from jaxpop.fitting.places import Places, each_place

INDEX = "places.json"

_SEAL = "inputs.sha256"
_COLUMNS = ["place", "status", "converged", "relative_error", "aic", "folder", "message"]
_MOST_LISTED = 20


@one_blas_thread
def fit_by_place(places: Places, model_file: Path | None, out: Path, census: bool) -> bool:
    """Fit the places that `out` does not already hold. Returns whether every fit converged."""
    if (out / "fit.json").exists():
        held = "a joint fit" if holds_joint(out) else "the fit of a single place"
        raise InputError(f"{out} holds {held}. Name another folder for --by.")
    if not _holds_places(out):
        refuse_to_replace(in_the_way(out / name for name in (INDEX, "places.csv", "fitted.csv")))
        refuse_to_replace(in_the_way([out / EVENTS], EVENTS_TABLE))
    refuse_to_replace(components_in_the_way(out))
    options = digest(
        __version__, str(jax.numpy.zeros(()).dtype), _contents(model_file), str(census)
    )
    inputs = {name: _digest_of(data, options) for name, data in places.items()}
    todo = {
        name: data
        for name, data in places.items()
        if not _is_sealed(out / folder_of(name), inputs[name])
    }
    if kept := len(places) - len(todo):
        say(f"Resuming: {kept:,} of {len(places):,} places are already fitted to these inputs.")

    with staged(out):
        pass  # A folder that cannot be written is refused before the work, not after it.
    errors, started, recipe = {}, False, partial(model_for, path=model_file, census=census)
    with progress("Compiling and fitting", len(todo), "places") as done:
        for count, (name, result) in enumerate(each_place(todo, recipe), 1):
            if isinstance(result, InputError):
                errors[name] = str(result)
            elif is_writer():
                if not started:
                    _write_json(out / INDEX, {"finished": False})
                started = True
                with staged(out / folder_of(name)) as scratch:
                    write_fit(result, scratch)
                    (scratch / _SEAL).write_text(_seal(scratch, inputs[name]))
            done(count)
    require_some(errors, places)
    if not is_writer():
        return True

    outcomes = [_outcome(out, name, errors.get(name)) for name in places]
    _write_index(out, outcomes)
    trouble = {one["place"]: one["message"] for one in outcomes if not one["converged"]}
    report({one["place"]: one["message"] for one in outcomes if one["message"]})
    print(f"{len(places) - len(trouble):,} of {len(places):,} places converged.")
    print(f"Wrote {out}: see {out / 'places.csv'}")
    return not trouble


def is_writer() -> bool:
    """Under `jax.distributed` every process has the results, and the first writes them."""
    return jax.process_index() == 0


def folder_of(place: str) -> Path:
    """A name that is safe on any file system. The code keeps apart names that look alike."""
    readable = re.sub(r"[\W_]+", "-", place)[:40].strip("-") or "place"
    return Path("places", f"{readable}-{digest(place)[:10]}")


def digest(*parts: str | bytes) -> str:
    hashes = (hashlib.sha256(p.encode() if isinstance(p, str) else p).digest() for p in parts)
    return hashlib.sha256(b"".join(hashes)).hexdigest()


def require_some(errors: Mapping[str, str], places: Mapping[str, Any]) -> None:
    if len(errors) == len(places):
        name, message = next(iter(errors.items()), ("", "There are none."))
        raise InputError(f"All {len(places):,} places failed. {name}: {message}")


def report(trouble: Mapping[str, str]) -> None:
    say(*[f"{name}: {message}" for name, message in trouble.items()][:_MOST_LISTED])
    if len(trouble) > _MOST_LISTED:
        say(f"... and {len(trouble) - _MOST_LISTED:,} more places.")


def join_tables(tables: Iterable[tuple[str, Path]], target: Path) -> None:
    """Write one CSV from each place's own, behind a `place` column, holding one at a time."""
    with target.open("w", encoding="utf-8", newline="") as stream:
        for index, (place, path) in enumerate(tables):
            header, *rows = path.read_text("utf-8").splitlines()
            label = io.StringIO()
            write_csv(pd.DataFrame({"place": [place]}), label)
            cell = label.getvalue().removeprefix("place\n").removesuffix("\n")
            stream.write(f"place,{header}\n" if index == 0 else "")
            stream.writelines(f"{cell},{row}\n" for row in rows)


def _holds_places(out: Path) -> bool:
    """The seals tell where the index is damaged, which fitting again is meant to mend."""
    return begins(out / INDEX, PLACES_INDEX) or any(out.glob(f"places/*/{_SEAL}"))


def _digest_of(data: Data | InputError, options: str) -> str:
    """The counts as they were read, so any flag that changes them changes this."""
    if isinstance(data, InputError):
        return ""
    tables = data.tables() | data.estimates()
    tables |= {name: x for name in ("events", "special") if (x := getattr(data, name)) is not None}
    hashed = (hash_pandas_object(table, index=False).to_numpy() for table in tables.values())  # pyright: ignore
    return digest(options, *tables, *(rows.tobytes() for rows in hashed))


def _seal(folder: Path, inputs: str) -> str:
    """It covers the outputs too, so that a place which was cut short or edited is fitted again."""
    return digest(inputs, *((folder / name).read_bytes() for name in SAVED_FIT))


def _is_sealed(folder: Path, inputs: str) -> bool:
    try:
        return (folder / _SEAL).read_bytes() == _seal(folder, inputs).encode()
    except OSError:
        return False


def _contents(path: Path | None) -> bytes:
    try:
        return b"" if path is None else path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from None


def _summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text("utf-8"))


def _outcome(out: Path, place: str, error: str | None) -> dict[str, Any]:
    if error is not None:
        return {"place": place, "status": "failed", "converged": False, "message": error}
    summary = _summary(out / folder_of(place))
    return {
        "place": place,
        **{name: summary[name] for name in ("status", "converged", "relative_error", "aic")},
        "folder": folder_of(place).as_posix(),
        "message": " ".join(summary.get("warnings", ()))
        if summary["converged"]
        else summary["notes"][0],
    }


def _write_index(out: Path, outcomes: list[dict[str, Any]]) -> None:
    folders = [(one["place"], out / one["folder"]) for one in outcomes if "folder" in one]
    converged = all(one["converged"] for one in outcomes)
    with staged(out) as scratch:
        write_csv(pd.DataFrame(outcomes, columns=pd.Index(_COLUMNS)), scratch / "places.csv")
        events = [
            event | {"place": one["place"]}
            for one in outcomes
            if "folder" in one
            for event in _summary(out / one["folder"]).get("events", ())
        ]
        if events or begins(out / EVENTS, EVENTS_TABLE):
            write_csv(pd.DataFrame(events, columns=pd.Index(Event._fields)), scratch / EVENTS)
        for file in ("fitted.csv", *COMPONENTS):
            if own := [(name, x / file) for name, x in folders if (x / file).exists()]:
                join_tables(own, scratch / file)
        _write_json(scratch / INDEX, {"finished": True, "converged": converged, "places": outcomes})


def _write_json(path: Path, content: Any) -> None:
    with staged(path.parent) as scratch:
        text = json.dumps(content, indent=1, ensure_ascii=False)
        (scratch / path.name).write_text(text + "\n", "utf-8")
