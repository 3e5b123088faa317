"""Keeping compiled programs between runs of the command line."""

import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import platformdirs

from jaxpop._startup import when_jax_loads
from jaxpop.cli.progress import say

MOST_BYTES = 250 * 10**6
"""Room for over a hundred shapes of data: the demo's fit and forecast take under 2 MB."""


def keep_compiled_programs() -> None:
    """Point JAX's persistent cache at the user's cache folder, once a command imports JAX.

    A cache that the user has chosen or turned off stays so. Where the folder cannot be written,
    or others can write to it, there is no cache, and each run compiles afresh.
    """
    # A program that has already imported JAX and then calls the command line has its own settings.
    if "jax" not in sys.modules:
        when_jax_loads(_use_cache)


def _use_cache(jax: ModuleType) -> None:
    from jaxpop._runtime.kept import keep_in

    if not jax.config.jax_enable_compilation_cache:
        return
    if (chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
        keep_in(Path(chosen) if chosen and "://" not in chosen else None)
    elif folder := private_folder(Path(platformdirs.user_cache_dir("jaxpop"), "compiled")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        keep_in(folder)
    # JAX would keep only what took a second to compile, and a fit has dozens of smaller programs.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def private_folder(folder: Path) -> Path | None:
    """`folder`, made and trimmed to `MOST_BYTES`; or None if it is not this user's alone.

    The cache holds machine code, so whoever can write there can run code as this user.
    """
    try:
        folder = folder.resolve()
        for part in (*reversed(folder.parents), folder):
            if not part.is_dir():
                part.mkdir(mode=0o700, exist_ok=True)
            if _is_open(part.stat(), above=part != folder):
                say(f"Note: others can write to {part}, so compiled programs are not kept there.")
                return None
        tempfile.TemporaryFile(dir=folder).close()
        _trim(folder)
    except (OSError, RuntimeError):
        return None
    return folder


def _is_open(folder: os.stat_result, above: bool) -> bool:
    """Whether another user could add to the cache, or swap it from a folder `above` it."""
    if sys.platform == "win32":
        return False  # Modes mean nothing there, and the folder is inside the user's profile.
    if folder.st_uid not in (os.geteuid(), 0):
        return True
    if above and folder.st_mode & stat.S_ISVTX:  # As in /tmp, only its owner may move an entry.
        return False
    if folder.st_mode & stat.S_IWGRP and not (above and _is_own_group(folder.st_gid)):
        return True
    return bool(folder.st_mode & stat.S_IWOTH)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of one, and make new folders writable by it."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}


def _trim(folder: Path) -> None:
    """Delete what was used longest ago, and what others left while the folder was open.

    JAX's own limit needs a lock and reads the whole folder again for every program that it adds.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # Another run is trimming too.
            entries.append((path, path.lstat()))
    entries.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
    kept = 0
    for path, entry in entries:
        kept += entry.st_size
        if kept > MOST_BYTES or (sys.platform != "win32" and entry.st_uid != os.geteuid()):
            path.unlink(missing_ok=True)
