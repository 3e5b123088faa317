"""A fit on disk: `fit.json` describes it, and `fit.npz` holds its arrays."""

import hashlib
import io
import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxpop import __version__
from jaxpop._files import staged
from jaxpop.errors import InputError
from jaxpop.fitting.estimates import Estimates
from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.saving.codec import encode

if TYPE_CHECKING:
    from jaxpop.fitting.fit_law import LawFit
    from jaxpop.fitting.result import Fit

FORMAT, JOINT_FORMAT = "jaxpop-fit", "jaxpop-joint-fit"
FORMAT_VERSION = 3
"""What each format adds has defaults, so the earlier ones need no other migration."""

LAW_FORMAT, LAW_FORMAT_VERSION = "jaxpop-law-fit", 1

VALUES = ("status", "steps", "optimizer", "relative_error", "aic", "effective_parameters")
VALUES += ("observations", "inseparable", "notes")
"""The attributes of a fit that are stored as they are."""
# Beyond so many bytes, compressing takes longer than the fit did, and saves about half of them.
_WORTH_SECONDS = 10**7


def save(result: "Fit", inside: Optimum, folder: str | PathLike[str]) -> None:
    refuse_to_replace(Path(folder), "fit", FORMAT)
    if holds_joint_fit(Path(folder)):
        raise InputError(f"{folder} holds a joint fit. Save this one elsewhere.")
    setup, (content, arrays) = inside.setup, _estimates(result)
    start, data = setup.parameters.start, result.data
    tables = data.tables() | data.estimates()
    tables |= {name: x for name in ("events", "special") if (x := getattr(data, name)) is not None}
    content |= {
        "model": encode(result.model, arrays, "model"),
        "grid": setup.grid._asdict(),
        "start": {"time": setup.time, "cells": start.cells, "smooth": start.smooth},
        "firm_start": start.firm,
        "census": encode(setup.parameters.census, arrays, "census"),
        "external": encode(setup.parameters.external, arrays, "external"),
        "observations": encode(setup.parameters.observations, arrays, "observations"),
        "start_is_data": setup.start_is_data,
        "sex_ratio_prior": setup.parameters.sex_ratio_prior,
        "likelihood": setup.likelihood,
        "freeze": setup.freeze,
        "warnings": setup.warnings,
        "events": encode(setup.events, {}, "events"),
        "sources": list(setup.tables),
        "states": setup.states,
        "data": {
            "place": data.place,
            "notes": data.notes,
            "columns": {name: list(table) for name, table in tables.items()},
        },
    }
    arrays |= {"start.counts": start.counts, "start.shift": start.shift}
    arrays |= {f"given.{source}": values for source, values in (setup.given or {}).items()}
    arrays |= {f"members.{source}": values for source, values in (setup.members or {}).items()}
    if setup.special is not None:
        arrays["special.dates"], arrays["special.people"] = setup.special
    for name, table in tables.items():
        for column in table:
            kind = None if pd.api.types.is_numeric_dtype(table[column]) else str
            arrays[f"data.{name}.{column}"] = np.asarray(table[column], dtype=kind)
    for source, rows in setup.tables.items():
        columns = rows._asdict() | {"fitted": inside.fitted[source]}
        arrays |= {f"used.{source}.{column}": values for column, values in columns.items()}

    with staged(folder) as scratch:
        write_pair(scratch, "fit", FORMAT, FORMAT_VERSION, content, arrays)


def save_law(result: "LawFit", folder: Path) -> None:
    refuse_to_replace(folder, "law", LAW_FORMAT)
    if (folder / "fit.json").exists():
        raise InputError(f"{folder} holds the fit of a population. Save this one elsewhere.")
    content, arrays = _estimates(result)
    content |= {"law": encode(result.law, arrays, "law"), "holds": result._holds}
    columns = result._rows._asdict() | {"fitted": result._fitted}
    arrays |= {f"used.{column}": values for column, values in columns.items()}
    with staged(folder) as scratch:
        write_pair(scratch, "law", LAW_FORMAT, LAW_FORMAT_VERSION, content, arrays)


def _estimates(result: Estimates) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What every fit reports, as JSON values and as arrays."""
    table = result.parameters
    values = {name: getattr(result, name) for name in VALUES} | {"names": tuple(table.index)}
    content = {
        "results": {name: encode(value, {}, name) for name, value in values.items()},
        "dispersion": encode(tuple(result.dispersion.items()), {}, "dispersion"),
        "smoothing": encode(tuple(result.smoothing.items()), {}, "smoothing"),
        "stages": encode(result.stages, {}, "stages"),
    }
    arrays = {str(name): table[name].to_numpy() for name in table}
    return content, arrays | {"covariance": result._covariance, "loss_history": result.loss_history}


def write_pair(
    folder: Path, name: str, kind: str, version: int, content: Any, arrays: dict[str, Any]
) -> None:
    """`NAME.json` with the checksums of `content` and of `NAME.npz`, which holds `arrays`."""
    packed = io.BytesIO()
    is_small = sum(np.asarray(x).nbytes for x in arrays.values()) < _WORTH_SECONDS
    (np.savez_compressed if is_small else np.savez)(packed, allow_pickle=False, **arrays)
    header = {
        "format": kind,
        "format_version": version,
        "jaxpop_version": __version__,
        "arrays_sha256": hashlib.sha256(packed.getvalue()).hexdigest(),
        "content_sha256": digest(content),
        "content": content,
    }
    (folder / f"{name}.npz").write_bytes(packed.getvalue())
    (folder / f"{name}.json").write_text(json.dumps(header, indent=1, allow_nan=False), "utf-8")


def refuse_to_replace(folder: Path, name: str, kind: str) -> None:
    """Files of these names that jaxpop did not write are the user's own."""
    header, arrays = folder / f"{name}.json", folder / f"{name}.npz"
    try:
        ours = header.is_file() and f'"{kind}"'.encode() in header.read_bytes()[:100]
        taken = [path for path in (header, arrays) if path.exists()]
    except OSError:
        return  # Writing will fail too, and say why.
    if taken and not ours:
        raise InputError(f"{taken[0]} is not part of a saved fit. Move it, or save elsewhere.")


def holds_joint_fit(folder: Path) -> bool:
    """Either file of the places is enough, so that loading names the one that is missing."""
    if (folder / "joint.npz").is_file() and (folder / "fit.npz").is_file():
        return True
    header = folder / "joint.json"
    return header.is_file() and f'"{JOINT_FORMAT}"'.encode() in header.read_bytes()[:100]


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
