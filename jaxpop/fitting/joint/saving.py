"""A joint fit on disk: `joint.json` and `joint.npz`, beside the saved fit of the whole."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxpop._files import staged
from jaxpop._numerics import NEGLIGIBLE
from jaxpop.errors import InputError
from jaxpop.events.record import Event
from jaxpop.fitting.components import EVENTS
from jaxpop.fitting.joint.events import Apart
from jaxpop.fitting.joint.history import MOST_FERTILITY, yearly_dates
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.pooling import Pooled, Prior
from jaxpop.fitting.optimisers.state import CONVERGED
from jaxpop.fitting.result import Fit
from jaxpop.fitting.saving.codec import decode, encode
from jaxpop.fitting.saving.loading import load_one, opened, special_in
from jaxpop.fitting.saving.writing import FORMAT, JOINT_FORMAT, refuse_to_replace, write_pair
from jaxpop.observation.rows import Rows
from jaxpop.rates.places import Moves, migration_basis

FORMAT_VERSION = 2


class Evidence(NamedTuple):
    """What a joint fit keeps of its places. `events` are their `yearly_events`."""

    panel: Panel
    events: Float[np.ndarray, "year place event"]
    pooled: Pooled
    prior: Prior
    moves: Moves | None
    fitted: Float[np.ndarray, "place date group"]
    apart: Apart = Apart()
    misfits: dict[str, str] | None = None
    """Each place's warning, once it has been worked out."""
    axis: str = "place"


def save(folder: str | PathLike[str], whole: Fit, notes: tuple[str, ...], own: Evidence) -> None:
    for name, kind in (("fit", FORMAT), ("joint", JOINT_FORMAT)):
        refuse_to_replace(Path(folder), name, kind)
    panel, arrays = own.panel, {"events": own.events, "fitted": own.fitted}
    arrays |= {"dates": panel.dates, "counts": panel.counts, "is_counted": panel.is_counted}
    parts = {"groups": panel.groups, "pooled": own.pooled, "prior": own.prior, "moves": own.moves}
    parts["special"] = own.apart.special
    arrays |= {} if own.apart.counted is None else {"counted": own.apart.counted}
    for name, part in parts.items():
        arrays |= {f"{name}.{field}": x for field, x in (part._asdict() if part else {}).items()}
    with staged(folder) as scratch:
        whole.save(scratch)
        content = {"places": panel.names, "left_out": panel.left_out, "notes": notes}
        content |= {"sums": panel.sums, "warnings": panel.warnings}
        content |= {"events": encode(own.apart.events, {}, "events"), "doubts": own.apart.warnings}
        content |= {"misfits": own.misfits, "axis": own.axis}
        content["whole_sha256"] = _digest_of_whole(scratch)
        write_pair(scratch, "joint", JOINT_FORMAT, FORMAT_VERSION, content, arrays)


def saved_parts(folder: Path, laws: Any) -> dict[str, Any]:
    """The fields of the `JointFit` in `folder`."""
    whole = load_one(folder, laws)
    with opened(folder, "joint", JOINT_FORMAT, FORMAT_VERSION) as (content, arrays):
        if content["whole_sha256"] != _digest_of_whole(folder):
            raise InputError(
                f"{folder}: fit.npz is not the whole of joint.json. Run the fit again."
            )

        def part(name: str, kind: Any) -> Any:
            return kind(*(arrays[f"{name}.{field}"] for field in kind._fields))

        panel = Panel(
            *(tuple(content["places"]), arrays["dates"], part("groups", Rows), arrays["counts"]),
            arrays.get("is_counted", ~np.isnan(arrays["counts"])),
            *(content.get(name, {}) for name in ("left_out", "sums", "warnings")),
        )
        if "person" in arrays:
            estimates = _from_format_1(arrays, panel)
        else:
            estimates = arrays["events"], part("pooled", Pooled), part("prior", Prior)
        moves = part("moves", Moves) if "moves.routes" in arrays else None
        events = tuple(Event(*one) for one in decode(content.get("events", []), {}))
        doubts = tuple(content.get("doubts", ()))
        apart = Apart(events, arrays.get("counted"), special_in(arrays), doubts)
        evidence = Evidence(
            panel, *estimates, moves, arrays["fitted"], apart, content.get("misfits")
        )
        evidence = evidence._replace(axis=content.get("axis", "place"))
        return {"whole": whole, "notes": tuple(content["notes"]), "_evidence": evidence}


def _from_format_1(arrays: dict[str, np.ndarray], panel: Panel) -> tuple[np.ndarray, Pooled, Prior]:
    """It has curves for coefficients, and shares of the last births. It has no deaths or prior."""
    net, mortality, born = (arrays[x] for x in ("pooled.net", "pooled.mortality", "changes.born"))
    events = np.full((len(yearly_dates(panel)) - 1, len(net), EVENTS), np.nan)
    events[-len(born) :, :, -1] = born[:, None] * arrays["changes.births"]
    births, due = born @ arrays["changes.births"], born @ arrays["changes.due"]
    least, noise = arrays["person"] / 2 + NEGLIGIBLE, arrays["person"] / (due + 0.5)
    logs = np.log(np.clip((births + least) / (due + least), 1 / MOST_FERTILITY, MOST_FERTILITY))
    # That release pooled fertility by itself, in these steps.
    spread, fertility, variance = 0.01, logs, noise
    for _ in range(30):
        weights = spread / (spread + noise)
        centre = np.average(logs, weights=weights)
        fertility, variance = centre + weights * (logs - centre), weights * noise
        spread = (np.sum((fertility - centre) ** 2 + variance) + 0.01) / (len(logs) + 1)
    basis = migration_basis(*net.shape[1:]).reshape(-1, net[0].size)
    migration = np.linalg.lstsq(basis.T, net.reshape(len(net), -1).T)[0].T
    pooled = Pooled(
        np.column_stack([migration, mortality, fertility]),
        np.column_stack([0 * migration, arrays["pooled.mortality_error"], np.sqrt(variance)]),
        np.average(net + arrays["pooled.detail"], (1, 2), arrays["changes.people"].mean(axis=0)),
        **{name: arrays[f"pooled.{name}"] for name in ("root", "own_weight", "kinds", "scores")},
        status=np.asarray(CONVERGED),
    )
    return events, pooled, Prior.first(*mortality.shape)


def _digest_of_whole(folder: Path) -> str:
    return hashlib.sha256((folder / "fit.npz").read_bytes()).hexdigest()
