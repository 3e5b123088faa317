"""Keeping freed memory for the next array in a process that is jaxpop's own, and giving it back."""

import ctypes
import os
import platform

# From glibc's malloc.h, with the values that keep up to a gigabyte. Threads keep their own heaps:
# on one heap, the compiler's would wait for each other's lock.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_MAX = -1, -2, -4
_SETTINGS = {_TRIM_THRESHOLD: 2**30, _TOP_PAD: 2**24, _MMAP_MAX: 0}


def reuse_memory() -> None:
    """By default each large array gets fresh pages, and faulting them in can take half the time.

    It applies under glibc alone, and not if the user has tuned the allocator.
    """
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.system() == "Linux" and not is_tuned:
        for setting in _SETTINGS.items():
            _of_glibc("mallopt", *setting)


def release_memory() -> None:
    """Give back what is free, before work whose arrays are too large for the gaps."""
    if platform.system() == "Linux":
        _of_glibc("malloc_trim", 0)


def _of_glibc(name: str, *arguments: int) -> None:
    getattr(ctypes.CDLL(None), name, lambda *_: 0)(*arguments)
