"""A fit on disk: `fit.json` describes it, and `fit.npz` holds its arrays."""

import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxpop import __version__
from jaxpop._files import staged
from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.inference.codec import UnknownLawError, decode, encode
from jaxpop.inference.estimates import Stage
from jaxpop.inference.result import Fit
from jaxpop.inference.rows import Rows
from jaxpop.inference.setup import Setup, Unknowns
from jaxpop.inference.start import Start
from jaxpop.solvers.grid import Grid

FORMAT_VERSION = 1

_VALUES = ("status", "steps", "optimizer", "relative_error", "aic", "effective_parameters")
_VALUES += ("observations", "inseparable", "notes", "_names")
_ARRAYS = ("_estimate", "_standard_error", "_covariance")


def save(result: Fit, folder: str | PathLike[str]) -> None:
    setup, arrays = result._setup, {}
    start, data = setup.unknowns.start, result.data
    content = {
        "model": encode(result.model, arrays, "model"),
        "results": {name.lstrip("_"): encode(getattr(result, name), {}, name) for name in _VALUES},
        "dispersion": encode(tuple(result.dispersion.items()), {}, "dispersion"),
        "smoothing": encode(tuple(result.smoothing.items()), {}, "smoothing"),
        "stages": encode(result.stages, {}, "stages"),
        "grid": setup.grid._asdict(),
        "start": {"time": setup.time, "cells": start.cells, "smooth": start.smooth},
        "start_is_data": setup.start_is_data,
        "sex_ratio_prior": setup.unknowns.sex_ratio_prior,
        "likelihood": setup.likelihood,
        "freeze": setup.freeze,
        "sources": list(setup.tables),
        "data": {
            "place": data.place,
            "notes": data.notes,
            "columns": {name: list(table) for name, table in data.tables().items()},
        },
    }
    arrays |= {name.lstrip("_"): getattr(result, name) for name in _ARRAYS}
    arrays |= {"start.counts": start.counts, "start.shift": start.shift}
    arrays["loss_history"] = result.loss_history
    for name, table in data.tables().items():
        for column in table:
            kind = None if pd.api.types.is_numeric_dtype(table[column]) else str
            arrays[f"data.{name}.{column}"] = np.asarray(table[column], dtype=kind)
    for source, rows in setup.tables.items():
        columns = rows._asdict() | {"fitted": result._fitted[source]}
        arrays |= {f"used.{source}.{column}": values for column, values in columns.items()}

    packed = io.BytesIO()
    np.savez_compressed(packed, allow_pickle=False, **arrays)
    header = {
        "format": "jaxpop-fit",
        "format_version": FORMAT_VERSION,
        "jaxpop_version": __version__,
        "arrays_sha256": hashlib.sha256(packed.getvalue()).hexdigest(),
        "content_sha256": _digest(content),
        "content": content,
    }
    with staged(folder) as scratch:
        (scratch / "fit.npz").write_bytes(packed.getvalue())
        (scratch / "fit.json").write_text(json.dumps(header, indent=1, allow_nan=False), "utf-8")


def load(folder: str | PathLike[str], *, laws: Iterable[Any] = ()) -> Fit:
    """Read the fit that `Fit.save` or `jaxpop fit` wrote into `folder`.

    Args:
        folder: the folder that holds `fit.json` and `fit.npz`.
        laws: the classes of any laws of your own that the model uses, and any functions of your
            own that their fields hold.
    """
    folder = Path(folder).parent if Path(folder).name == "fit.json" else Path(folder)
    path = folder / "fit.json"
    text, packed = _read(path), _read(folder / "fit.npz")
    try:
        header = json.loads(text)
        if header["format"] != "jaxpop-fit":
            raise InputError(f"{path} is not a jaxpop fit.")
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {header['format_version']}, and this jaxpop reads up "
                f"to version {FORMAT_VERSION}. Upgrade jaxpop."
            )
        if header["content_sha256"] != _digest(header["content"]):
            raise _damaged(path, "it has changed since it was saved")
        if header["arrays_sha256"] != hashlib.sha256(packed).hexdigest():
            raise _damaged(folder / "fit.npz", "it is not the file that was saved with fit.json")
        with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
            return _rebuild(header["content"], dict(arrays), laws)
    except UnknownLawError as error:
        raise InputError(f"{path}: {error}") from None
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise _damaged(path, f"line {error.lineno} is not valid JSON") from None
    except KeyError as error:
        raise _damaged(path, f"the entry {error} is missing") from None
    except (TypeError, ValueError, BadZipFile) as error:
        raise _damaged(path, str(error)) from None


def _rebuild(content: Any, arrays: Mapping[str, np.ndarray], laws: Iterable[Any]) -> Fit:
    stored, first = content["data"], content["start"]
    frames = {
        name: pd.DataFrame({column: arrays[f"data.{name}.{column}"] for column in columns})
        for name, columns in stored["columns"].items()
    }
    counts, shift = jnp.asarray(arrays["start.counts"]), jnp.asarray(arrays["start.shift"])
    setup = Setup(
        unknowns=Unknowns.of(
            decode(content["model"], arrays, laws),
            Start(counts, shift, tuple(first["cells"]), first["smooth"]),
            content["sex_ratio_prior"],
        ),
        grid=Grid(**content["grid"] | {"sexes": tuple(content["grid"]["sexes"])}),
        time=first["time"],
        tables={
            source: Rows(*(arrays[f"used.{source}.{column}"] for column in Rows._fields))
            for source in content["sources"]
        },
        likelihood=content["likelihood"],
        freeze=tuple(content["freeze"]),
        start_is_data=content["start_is_data"],
    )
    results: dict[str, Any] = {name: arrays[name.lstrip("_")] for name in _ARRAYS}
    values = decode([content["results"][name.lstrip("_")] for name in _VALUES], {})
    return Fit(
        **results | dict(zip(_VALUES, values, strict=True)),
        dispersion=dict(decode(content["dispersion"], {})),
        smoothing=dict(decode(content["smoothing"], {})),
        stages=tuple(Stage(*stage) for stage in decode(content.get("stages", []), {})),
        loss_history=arrays.get("loss_history", np.zeros(0)),
        data=Data(**frames, place=stored["place"], notes=tuple(stored["notes"])),
        _setup=setup,
        _fitted={source: arrays[f"used.{source}.fitted"] for source in setup.tables},
    )


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path.parent} holds no saved fit: {path.name} is missing. "
            "Name the folder that jaxpop fit wrote."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the saved fit is damaged: {cause}. Run the fit again.")
