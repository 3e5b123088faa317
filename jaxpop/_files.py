"""Writing outputs so that a failure leaves the earlier ones whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from jaxpop.errors import InputError


@contextmanager
def staged(folder: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only if the block succeeds."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".jaxpop-", dir=folder) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            for file in files:
                if (folder / file.name).is_dir():
                    raise InputError(f"{folder / file.name} is a folder. Name a file to write.")
            for file in files:
                file.replace(folder / file.name)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: cannot make this folder, a file is in the way.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror or error}).") from None


@contextmanager
def staged_file(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    with staged(path.parent) as scratch:
        yield scratch / path.name
