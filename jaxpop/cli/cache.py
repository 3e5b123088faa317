"""Keeping compiled programs between runs of the command line."""

import os
import sys
import tempfile
from pathlib import Path

import platformdirs


def keep_compiled_programs() -> None:
    """Point JAX's persistent cache at the user's cache folder, without importing JAX.

    A cache that the user has chosen or turned off stays so. Where the folder cannot be written
    there is no cache, and each run compiles afresh.
    """
    # A program that has already imported JAX and then calls the command line has its own settings.
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false", "no", "off"):
        return
    try:
        folder = Path(platformdirs.user_cache_dir("jaxpop"), "compiled")
        # Whoever can write here can run code as this user.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    # JAX would keep only what took a second to compile, and a fit has dozens of smaller programs.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
