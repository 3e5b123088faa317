"""The optional libraries: Parquet files, polars frames and xarray."""

from importlib import import_module
from pathlib import Path
from typing import Any

from jaxpop.errors import InputError


def optional(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(
            f'This needs {name}. Install it with: pip install "jaxpop[{extra}]"'
        ) from None


def parquet() -> Any:
    return optional("pyarrow.parquet", "parquet")


def names_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def holds_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # Reading a pipe would empty it.
            return False
        with path.open("rb") as stream:
            return stream.read(4) == b"PAR1"
    except (OSError, ValueError):
        return False


def read_parquet(path: Path) -> Any:
    library = parquet()
    try:
        return library.read_table(path).to_pandas()
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{path}: the Parquet file is damaged ({error}).") from None


def as_arrow(frame: Any) -> Any:
    """Labels become plain text, so that the parts of one file have one schema."""
    labels = dict.fromkeys(frame.select_dtypes("category"), str)
    return optional("pyarrow", "parquet").Table.from_pandas(
        frame.astype(labels), preserve_index=False
    )


def as_pandas(table: Any) -> Any:
    """A polars frame as one of pandas. Anything else is left as it is."""
    if type(table).__module__.partition(".")[0] != "polars" or not hasattr(table, "lazy"):
        return table
    return import_module("pandas").DataFrame(table.lazy().collect().to_dict(as_series=False))


def dataset(variables: dict[str, tuple[str, Any]], **axes: Any) -> Any:
    """An xarray `Dataset`. Each variable has the names of its axes, between spaces."""
    numpy = import_module("numpy")
    arrays = {name: (dims.split(), numpy.asarray(x)) for name, (dims, x) in variables.items()}
    used = {dim for dims, _ in arrays.values() for dim in dims}
    axes = {name: numpy.asarray(labels) for name, labels in axes.items() if name in used}
    return optional("xarray", "xarray").Dataset(arrays, axes)
