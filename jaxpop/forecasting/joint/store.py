"""The draws of many places, kept in a temporary file, since they can outgrow the memory."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxpop.errors import InputError

_MOST_OF_FREE_DISK = 0.8


class Store:
    """Single-precision numbers by place, draw, year and value. One place's lie together."""

    def __init__(self, places: int, draws: int, years: int, values: int) -> None:
        self.shape, self._draw_bytes = (draws, years, values), 4 * years * values
        self._places = places
        free = shutil.disk_usage(folder := tempfile.gettempdir()).free
        if (size := places * draws * self._draw_bytes) > _MOST_OF_FREE_DISK * free:
            raise InputError(
                f"{draws:,} draws of {places:,} places for {years} years would take "
                f"{size / 1e9:.0f} GB, and {folder} has {free / 1e9:.0f} free. Ask for fewer, or "
                "set TMPDIR."
            )
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, draw: int, values: Float[np.ndarray, "place year value"]) -> None:
        try:
            for place, own in enumerate(values):
                self._seek(place, draw)
                self._file.write(own.tobytes())
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot keep the draws here ({error.strerror}). Ask for "
                "fewer, or set TMPDIR."
            ) from None

    def read(self, place: int) -> Float[np.ndarray, "draw year value"]:
        with self._lock:
            self._seek(place, 0)
            content = self._file.read(self.shape[0] * self._draw_bytes)
        return np.frombuffer(content, np.float32).reshape(self.shape)

    def __reduce__(self) -> tuple:
        """A pickle holds the draws themselves, a place at a time."""
        return Store, (self._places, *self.shape), None, map(self.read, range(self._places))

    def extend(self, places: Iterable[np.ndarray]) -> None:
        for own in places:
            self._file.write(own.tobytes())

    def append(self, place: np.ndarray) -> None:
        self.extend([place])

    def _seek(self, place: int, draw: int) -> None:
        self._file.seek((place * self.shape[0] + draw) * self._draw_bytes, os.SEEK_SET)
