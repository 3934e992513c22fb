"""Compressed files, known by their first bytes. A limit applies to the unpacked size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from feeders.errors import InputError

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_BESIDE = re.compile(r"(^|/)(__MACOSX|\.|readme|licen[cs]e)|/$", re.IGNORECASE)


def unpacked(data: bytes, path: Path, most_mb: int) -> bytes:
    """The one file inside, or the data itself if it is not packed or is a workbook."""
    try:
        if data.startswith(b"PK\x03\x04") and b"xl/workbook" not in data:
            stream = _only_member(zipfile.ZipFile(io.BytesIO(data)), path)
        elif opener := next((o for mark, o in _STREAMS.items() if re.match(mark, data)), None):
            stream = opener(io.BytesIO(data))  # type: ignore[operator]
        else:
            return data
        with stream:
            inside: bytes = stream.read(most_mb * 10**6 + 1)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as e:
        raise InputError(f"{path}: not a readable .xlsx workbook or packed file ({e})") from None
    if len(inside) > most_mb * 10**6:
        raise InputError(f"{path}: unpacks to more than the limit of {most_mb} MB")
    return inside


def inner_name(path: Path) -> Path:
    """trips.csv for trips.csv.gz."""
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    names = [name for name in archive.namelist() if not _BESIDE.search(name)]
    if len(names) != 1:
        listed = ", ".join(names[:10])
        raise InputError(f"{path}: holds {len(names)} files ({listed}); unpack it and name one")
    return archive.open(names[0])
