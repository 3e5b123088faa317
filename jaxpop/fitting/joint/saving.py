"""A joint fit on disk: `joint.json` and `joint.npz`, beside the saved fit of the whole."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxpop._files import staged
from jaxpop.errors import InputError
from jaxpop.fitting.joint.changes import Changes, Noise
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.pooling import Pooled
from jaxpop.fitting.joint.result import Evidence, JointFit, inside_of
from jaxpop.fitting.saving.loading import load_one, opened
from jaxpop.fitting.saving.writing import FORMAT, JOINT_FORMAT, refuse_to_replace, write_pair
from jaxpop.observation.rows import Rows
from jaxpop.solvers.places import Moves

FORMAT_VERSION = 2
_PARTS = {"changes": Changes, "noise": Noise, "pooled": Pooled, "moves": Moves}


def save(fit: JointFit, folder: str | PathLike[str]) -> None:
    panel, evidence, fitted = inside_of(fit)
    for name, kind in (("fit", FORMAT), ("joint", JOINT_FORMAT)):
        refuse_to_replace(Path(folder), name, kind)
    arrays: dict[str, Any] = {"dates": panel.dates, "counts": panel.counts, "fitted": fitted}
    arrays["is_counted"] = panel.is_counted
    for name, part in {"groups": panel.groups, **evidence._asdict()}.items():
        if hasattr(part, "_asdict"):
            arrays |= {f"{name}.{field}": x for field, x in part._asdict().items()}
        elif part is not None:
            arrays[name] = part
    with staged(folder) as scratch:
        fit.whole.save(scratch)
        content = {"places": panel.names, "left_out": panel.left_out, "notes": fit.notes}
        content |= {"sums": panel.sums, "warnings": panel.warnings}
        content["whole_sha256"] = _digest_of_whole(scratch)
        write_pair(scratch, "joint", JOINT_FORMAT, FORMAT_VERSION, content, arrays)


def load_joint(folder: Path) -> JointFit:
    whole = load_one(folder)
    with opened(folder, "joint", JOINT_FORMAT, FORMAT_VERSION) as (content, arrays):
        if content["whole_sha256"] != _digest_of_whole(folder):
            raise InputError(
                f"{folder}: fit.npz is not the whole of joint.json. Run the fit again."
            )

        arrays.setdefault("is_count", arrays.get("person"))

        def part(name: str, kind: Any) -> Any:
            if f"{name}.{kind._fields[0]}" not in arrays and name == "moves":
                return None
            return kind(*(arrays[f"{name}.{field}"] for field in kind._fields))

        names, groups = tuple(content["places"]), part("groups", Rows)
        return JointFit(
            whole=whole,
            notes=tuple(content["notes"]),
            _panel=Panel(
                *(names, arrays["dates"], groups, arrays["counts"]),
                arrays.get("is_counted", ~np.isnan(arrays["counts"])),
                *(content.get(name, {}) for name in ("left_out", "sums", "warnings")),
            ),
            _evidence=Evidence(
                *(part(n, _PARTS[n]) if n in _PARTS else arrays[n] for n in Evidence._fields)
            ),
            _fitted=arrays["fitted"],
        )


def _digest_of_whole(folder: Path) -> str:
    return hashlib.sha256((folder / "fit.npz").read_bytes()).hexdigest()
