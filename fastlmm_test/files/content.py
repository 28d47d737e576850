"""A file's bytes: unpacked, and for text in UTF-8 with one kind of line end."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

from fastlmm_test.errors import InputError, suggestion
from fastlmm_test.files.options import warn

# gzip.decompress would copy the rest of the file for each of bgzip's many blocks.
_PACKED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": lambda content: gzip.GzipFile(fileobj=io.BytesIO(content)).read(),
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\0": lzma.decompress,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Decoding with "surrogateescape" leaves the byte b that is not UTF-8 as the character 0xDC00 + b.
_STRAY = re.compile("[A-Za-z\x80-\U0010ffff]*[\udc80-\udcff][A-Za-z\x80-\U0010ffff]*")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# These have the same byte in the code pages of Western and Central Europe.
_UNDISPUTED = set("áâäçéëíîóôöúüßÁÂÄÇÉËÍÎÓÔÖÚÜ°µ±§©®«»·€…‰\xa0\xd7\u2013\u2014\u2018\u2019“”")


def read_bytes(path: str, *, unpack: bool = True) -> bytes:
    """The path - is standard input."""
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()
        for start, unpacked in _PACKED.items():
            if unpack and re.match(start, content):
                return unpacked(content)
        return content
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        advice = _nearest_file(Path(path)) if isinstance(error, FileNotFoundError) else ""
        raise InputError(f"Cannot read {path}: {reason}.{advice}") from error


def _nearest_file(path: Path) -> str:
    alike = [file.name for file in path.parent.glob("*") if file.name[:1] == path.name[:1]]
    advice = suggestion(path.name, alike)
    return f" {advice}" if advice.endswith("?") else ""


def as_utf8(content: bytes, path: str, encoding: str | None) -> bytes:
    """Most files need no change, and are not copied."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    encoding = encoding or _wide_encoding(content[:4096])
    if encoding is None and b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(
            f"{path} is not text, a workbook or Parquet: line {line} has a zero byte. Save it "
            "again as CSV."
        )
    if encoding or not content.isascii():
        text = _decode(content, path, encoding) if encoding else _guess(content, path)
        content = text.replace("\ufeff", "").encode(errors="replace")
    if b"\0" in content:
        raise InputError(f"{path} is not {encoding} text. If it is text, try encoding='utf-16'.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")


def _wide_encoding(start: bytes) -> str | None:
    """Digits, delimiters and line ends have their zero bytes in fixed places."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be") if b"\0" in start else ():
        text = start.decode(encoding, "replace")
        if "\0" not in text and 4 * sum("\t" <= c <= "~" for c in text) > len(text):
            return encoding
    return None


def _decode(content: bytes, path: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} of {path} is not {encoding} text. Save it as UTF-8."
        ) from error
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"There is no encoding {encoding!r}. Try cp1252 or utf-16.") from error


def _guess(content: bytes, path: str) -> str:
    """UTF-8, and Windows-1252 for the bytes that are not, since joined files can hold both.

    A wrong code page misspells labels but cannot merge them, so Latin script is never refused.
    """
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        start = content.rfind(b"\n", 0, error.start) + 1
    text = content.decode(errors="surrogateescape")
    sample = content[start : start + 2**16].decode(errors="surrogateescape")
    words = [word.translate(_WESTERN) for word in dict.fromkeys(_STRAY.findall(sample))]
    text = text.translate(_WESTERN)
    unlike_latin = sum(
        len(re.sub("[A-Za-z]", "", word)) > max(1, 0.6 * len(word)) for word in words
    )
    if 2 * unlike_latin > len(words) or "\ufffd" in text:
        line = content.count(b"\n", 0, start) + 1
        raise InputError(
            f"Line {line} of {path} is neither UTF-8 nor Western European text. Save it as UTF-8, "
            "or name its code page: encoding='cp1251' for Cyrillic, cp1250 for Central Europe, "
            "cp932 for Japanese, gbk for Chinese."
        )
    disputed = [w for w in words if not all(c.isascii() or c in _UNDISPUTED for c in w)]
    if disputed:
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If {disputed[0]!r} is misspelt, "
            "name its code page, such as encoding='cp1250' or mac-roman."
        )
    return text
