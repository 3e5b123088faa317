"""Writing outputs so that a failure leaves the earlier ones whole."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from jaxpop.errors import InputError

if sys.platform != "win32":
    import fcntl

_PREFIX = ".jaxpop-"
_SECONDS_A_DAY = 86_400


@contextmanager
def staged(folder: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only if the block succeeds."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _scratch_in(folder) as scratch:
            yield scratch
            files = sorted(scratch.iterdir())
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


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden folder, locked while it is in use. Those that killed runs left are deleted first."""
    for old in folder.glob(_PREFIX + "?" * 8):
        with suppress(OSError), _locked(old) as is_free:
            is_stale = is_free is None and time.time() - old.stat().st_mtime > _SECONDS_A_DAY
            if is_free or is_stale:
                shutil.rmtree(old)
    while True:
        with (
            tempfile.TemporaryDirectory("", _PREFIX, folder) as name,
            _locked(Path(name)) as is_own,
        ):
            # Another run may have taken it for a killed one's, before it was locked.
            if is_own is not False and Path(name).is_dir():
                yield Path(name)
                return


@contextmanager
def _locked(folder: Path) -> Iterator[bool | None]:
    """Yield whether it got the lock, which dies with its process; or None if there are none."""
    with ExitStack() as held:
        is_had = None
        if sys.platform != "win32":
            try:
                held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_had = True
            except OSError as error:
                is_had = False if isinstance(error, BlockingIOError) else None
        yield is_had
