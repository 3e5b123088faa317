"""Reading a saved fit, of any format so far."""

import hashlib
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.events.record import Event
from jaxpop.events.special import Special
from jaxpop.fitting.base_population import BasePopulation
from jaxpop.fitting.estimates import Stage
from jaxpop.fitting.external.estimates import RateEstimates
from jaxpop.fitting.external.migration import MigrationPrior
from jaxpop.fitting.external.sex_gap import SteadySexGap
from jaxpop.fitting.external.vital_rates import VitalPrior
from jaxpop.fitting.fit_law import LawFit
from jaxpop.fitting.result import Fit
from jaxpop.fitting.saving.codec import UnknownLawError, decode
from jaxpop.fitting.saving.writing import (
    FORMAT,
    FORMAT_VERSION,
    LAW_FORMAT,
    LAW_FORMAT_VERSION,
    VALUES,
    digest,
)
from jaxpop.fitting.setup import Parameters, Setup
from jaxpop.fitting.states.result import StatesFit
from jaxpop.observation.census import CensusErrors
from jaxpop.observation.own import Observation
from jaxpop.observation.rows import Rows
from jaxpop.rates.mortality.shocks import Shocks
from jaxpop.solvers.grid import Grid

_VALUES = (*VALUES, "_names")
_EXTERNAL = (MigrationPrior, RateEstimates, SteadySexGap, VitalPrior)
_ARRAYS = ("_estimate", "_standard_error", "_covariance")


def load_one(folder: Path, laws: Iterable[Any] = ()) -> Fit:
    with opened(folder, "fit", FORMAT, FORMAT_VERSION) as (content, arrays):
        return _rebuild(content, arrays, laws)


def load_law(folder: Path, laws: Iterable[Any] = ()) -> LawFit:
    with opened(folder, "law", LAW_FORMAT, LAW_FORMAT_VERSION) as (content, arrays):
        return LawFit(
            **_estimates(content, arrays),
            law=decode(content["law"], arrays, [*laws, Shocks]),
            _rows=Rows(*(arrays[f"used.{column}"] for column in Rows._fields)),
            _fitted=arrays["used.fitted"],
            _holds=content["holds"],
        )


@contextmanager
def opened(
    folder: Path, name: str, kind: str, version: int
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """What `write_pair` wrote. A fault in reading it, in the block too, is reported as damage."""
    path = folder / f"{name}.json"
    text, packed = _read(path), _read(folder / f"{name}.npz")
    try:
        header = json.loads(text)
        if header["format"] != kind:
            raise InputError(f"{path} is not a jaxpop fit.")
        if header["format_version"] > version:
            raise InputError(
                f"{path} has format version {header['format_version']}, and this jaxpop reads up "
                f"to version {version}. Upgrade jaxpop."
            )
        if header["content_sha256"] != digest(header["content"]):
            raise _damaged(path, "it has changed since it was saved")
        if header["arrays_sha256"] != hashlib.sha256(packed).hexdigest():
            raise _damaged(
                folder / f"{name}.npz", f"it is not the file that was saved with {path.name}"
            )
        with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
            yield header["content"], dict(arrays)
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
        parameters=Parameters.of(
            decode(content["model"], arrays, [*laws, Shocks]),
            start=BasePopulation(
                counts,
                shift,
                tuple(first["cells"]),
                first["smooth"],
                content.get("firm_start", False),
            ),
            sex_ratio_prior=content["sex_ratio_prior"],
            census=decode(content.get("census"), arrays, [CensusErrors]),
            external=decode(content.get("external", []), arrays, _EXTERNAL),
            observations=decode(content.get("observations"), arrays, [*laws, Observation]) or {},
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
        warnings=tuple(content.get("warnings", ())),
        events=tuple(Event(*one) for one in decode(content.get("events", []), {})),
        special=special_in(arrays),
        states=(states := tuple(content.get("states", ()))),
        members={x: arrays[f"members.{x}"] for x in content["sources"]} if states else None,
        given={x: arrays[f"given.{x}"] for x in content["sources"] if f"given.{x}" in arrays},
    )
    return (StatesFit if states else Fit)(
        **_estimates(content, arrays),
        data=Data(**frames, place=stored["place"], notes=tuple(stored["notes"])),
        _setup=setup,
        _fitted={source: arrays[f"used.{source}.fitted"] for source in setup.tables},
    )


def _estimates(content: Any, arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    values = decode([content["results"][name.lstrip("_")] for name in _VALUES], {})
    return {
        **{name: arrays[name.lstrip("_")] for name in _ARRAYS},
        **dict(zip(_VALUES, values, strict=True)),
        "dispersion": dict(decode(content["dispersion"], {})),
        "smoothing": dict(decode(content["smoothing"], {})),
        "stages": tuple(Stage(*stage) for stage in decode(content.get("stages", []), {})),
        "loss_history": arrays.get("loss_history", np.zeros(0)),
    }


def special_in(arrays: Mapping[str, np.ndarray]) -> Special | None:
    if "special.dates" not in arrays:
        return None
    return Special(arrays["special.dates"], arrays["special.people"])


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
