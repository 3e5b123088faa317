"""`load`: a saved fit of one place, or of many."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from jaxpop.fitting.saving.loading import load_law, load_one
from jaxpop.fitting.saving.writing import holds_joint_fit


def load(folder: str | PathLike[str], *, laws: Iterable[Any] = ()) -> Any:
    """Read the `Fit`, `JointFit` or `LawFit` that `save` or `jaxpop fit` wrote into `folder`.

    Args:
        folder: the folder that holds `fit.json` and `fit.npz`.
        laws: the classes of any laws of your own that the model uses, and any functions of your
            own that their fields hold.
    """
    folder = Path(folder).parent if Path(folder).name == "fit.json" else Path(folder)
    if holds_joint_fit(folder):
        from jaxpop.fitting.joint.result import JointFit
        from jaxpop.fitting.joint.saving import saved_parts

        return JointFit(**saved_parts(folder, laws))
    if (folder / "law.json").is_file() and not (folder / "fit.json").exists():
        return load_law(folder, laws)
    return load_one(folder, laws)
