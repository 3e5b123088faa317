"""The model that a command fits: the default, or that of `--model`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxpop.data import Data
    from jaxpop.rates.model import Model


def model_for(
    data: "Data", model_file: Path | None, census: bool = False
) -> "tuple[Model, dict[str, Any]]":
    """The model, and the keyword arguments for `fit`."""
    from jaxpop.cli.model_file import read_model
    from jaxpop.fitting.default.model import default_model

    laws, options = (
        (default_model(data), {}) if model_file is None else read_model(model_file, data)
    )
    return laws, options | {"census": census}
