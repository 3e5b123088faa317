"""From a path to raw cells. The content decides the format: WONDER's `.xls` files are text."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from jaxpop.data import limits
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.load import cubes, delimited, workbooks
from jaxpop.data.source import Options
from jaxpop.errors import InputError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def load(path: Path, name: str, options: Options) -> list[Grid]:
    """Every cell of a file, sheet by sheet. Only a cube's columns have names as yet."""
    data = _content(path, name)
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        return workbooks.sheets(data, name, options.get("sheet"))
    notes: list[str] = []
    encoding = options.get("encoding") or cubes.declared_encoding(data)
    data = delimited.as_utf8(data, name, encoding, notes)
    if cubes.is_pc_axis(data):
        grids = [cubes.from_pc_axis(data.decode(), name)]
    elif re.match(rb'\s*[\[{]\s*[\[{"]', data[:2000]):
        grids = cubes.from_json_stat(data.decode(), name, options.get("sheet"))
    else:
        grids = [delimited.split(data, name)]
    for grid in grids:
        grid.notes += notes
    return grids


def _gunzipped(data: bytes, size: int) -> bytes | None:
    """A plain gzip file of this `size`, in one call, during which other threads can run."""
    if not 0 < size <= limits.MAX_BYTES:
        return None
    stream = zlib.decompressobj(16 + zlib.MAX_WBITS)
    content = stream.decompress(data, size + 1)
    return content if stream.eof and not stream.unused_data and len(content) == size else None


def _content(path: Path, name: str) -> bytes:
    def capped(stream: IO[bytes] | gzip.GzipFile, declared: int, what: str) -> bytes:
        buffer = io.BytesIO()
        while max(declared, buffer.tell()) <= limits.MAX_BYTES:
            if not buffer.write(stream.read(1 << 24)):
                return buffer.getvalue()
        raise limits.too_large(name, what, limits.MAX_BYTES, "bytes")

    try:
        with path.open("rb") as stream:
            data = capped(stream, path.stat().st_size, "the file's size")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it ({getattr(error, 'strerror', error)}).") from None
    try:
        if data.startswith(b"\x1f\x8b"):
            # The size in the trailer is only believable if deflate could have reached that ratio.
            declared = int.from_bytes(data[-4:], "little")
            declared = declared if declared <= 1100 * len(data) else 0
            data = _gunzipped(data, declared) or capped(
                gzip.GzipFile(fileobj=io.BytesIO(data)), declared, "its unpacked size"
            )
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [m for m in archive.infolist() if not re.search("/$|__MACOSX", m.filename)]
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                workbooks.check_size(archive, name)
            elif len(members) == 1:
                data = capped(archive.open(members[0]), members[0].file_size, "its unpacked size")
                if data.startswith(b"PK\x03\x04"):
                    workbooks.check_size(zipfile.ZipFile(io.BytesIO(data)), name)
            else:
                raise InputError(f"{name} holds {len(members)} files. Unpack it and name one.")
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise InputError(f"{name}: the compressed file is damaged ({error}).") from None
    return data
