"""The one place where a file becomes text, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import logging
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from slipwatch.monitor.errors import InputError, blaming

MOST_BYTES = 1_000_000_000
"""The largest file that is read, once unpacked: some 20 million plain rows."""

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ["cp1252", "cp932", "euc_jp", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "big5", "cp949"]

log = logging.getLogger(__name__)


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2 or xz."""
    with blaming(path, "read it"), path.open("rb") as file:
        head = file.peek(8)
        unpack = next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), None)
        stream, data = unpack(file) if unpack else file, bytearray()
        too_large = path.stat().st_size > most_bytes
        try:
            while not too_large and (chunk := stream.read(1 << 22)):
                data += chunk
                too_large = len(data) > most_bytes
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
            raise InputError(f"{path}: the compressed file is cut short or damaged") from None
    if too_large:
        raise InputError(f"{path}: it holds more than the limit of {most_bytes / 1e6:g} MB")
    return bytes(data)


def decode(data: bytes, source: str) -> str:
    """Text with plain line feeds. Numbers are ASCII in every legacy encoding, so a guess risks only names."""
    head, guessed = data[:4000], ""
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        guessed = _likely_encoding(data)
        text = data.decode(guessed, errors="replace")
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: this is a workbook or a zip archive. Unpack it, or save it as CSV")
    if "\0" in text[:1000].rstrip("\0"):
        raise InputError(f"{source}: this is not a text file")
    if guessed:
        log.warning("%s is not valid UTF-8. It is read as %s, which may garble names", source, guessed)
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _likely_encoding(data: bytes) -> str:
    from charset_normalizer import from_bytes

    wide = [letter for letter in data[:2_000_000].decode(errors="replace") if not letter.isascii()]
    if wide.count("\ufffd") < len(wide) / 3:  # UTF-8 with a stray byte.
        return "utf-8"
    sample = b"\n".join([line for line in data[:2_000_000].splitlines()[:-1] if not line.isascii()][:200])
    best = from_bytes(sample or data[-100_000:], cp_isolation=_LEGACY).best()
    return best.encoding if best else "cp1252"
