"""From a file to text, whatever packed or saved it. A limit applies to the unpacked size."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from feeders.errors import InputError
from feeders.notes import note

GUESSED = "not UTF-8"
_BINARY = re.compile(r"\0\0|[\x01-\x08\x0e-\x19]")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


# What is not UTF-8 is read byte by byte, so one stray byte spoils nothing else.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}
SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_BESIDE = re.compile(r"(^|/)(__MACOSX|\.|readme|licen[cs]e)|/$", re.IGNORECASE)


def read_bytes(path: Path, most_mb: int) -> bytes:
    """The whole file, unpacked, unless it is missing or larger than the limit."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if (size := path.stat().st_size) > most_mb * 10**6:
            raise InputError(f"{path}: {size / 1e6:.0f} MB is more than the limit of {most_mb} MB")
        return unpacked(path.read_bytes(), path, most_mb)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(
    data: bytes, path: Path, encoding: str | None = None, stray_nuls: bool = False
) -> tuple[str, str]:
    """Text with plain line ends, and its encoding. A byte-order mark overrules `encoding`.
    With `stray_nuls`, single ones are dropped, and not taken as the sign of a binary file."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    named = marked or encoding or _unmarked_utf16(data[:2000])
    try:
        text = data.decode(named or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        if named:
            raise InputError(f"{path}, line {line}: this is not {named} text") from None
        text, named = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), GUESSED
        note(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252. Numbers are not affected; "
            "if names look wrong, save the file as UTF-8 or set tables.encoding"
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        if not stray_nuls or _BINARY.search(text):
            raise InputError(f"{path}: this is a binary file, not text")
        text = text.replace("\0", "")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text, named or "utf-8"


def read_text(path: Path, most_mb: int) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    return decode(read_bytes(path, most_mb), path)[0]


def parse_json(text: str, path: Path) -> Any:
    """Plain data only; nothing that the text names is imported or run."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _unmarked_utf16(start: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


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
