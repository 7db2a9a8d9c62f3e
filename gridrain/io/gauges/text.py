"""Bytes as somebody saved them, to UTF-8 with plain line ends."""

import codecs
import re

from gridrain.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD = 65536
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")
_PADDING_NULS = re.compile(rb'\x00+(?=[,;\t|"\n]|\Z)')
_NAME_THE_ENCODING = "name the encoding with --gauge-encoding, such as cp1250, cp1251 or gbk"


def plain_text(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """UTF-8 without a byte-order mark, every line closed by a line feed."""
    encoding = _marked_encoding(content) or encoding
    if encoding is not None:
        content = _transcode(content, encoding)
    if len(_CONTROL_BYTES.findall(content[:_HEAD])) > 2 + min(len(content), _HEAD) // 200:
        raise InputError("is neither a text table, an xlsx workbook, NetCDF nor Zarr")
    if not content.isascii():
        content = _as_utf8(content, notes).replace(codecs.BOM_UTF8, b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:
        content = _without_padding(content)
    content = content.removesuffix(b"\x1a")
    if not content or content.isspace():
        raise InputError("is empty")
    return content if content.endswith(b"\n") else content + b"\n"


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if len(head) > 8 and head.count(0) == high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None


def _transcode(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding; {_NAME_THE_ENCODING}") from None
    except UnicodeError:
        raise InputError(f"is damaged or is not {encoding} text; {_NAME_THE_ENCODING}") from None


def _as_utf8(content: bytes, notes: list[str]) -> bytes:
    """Bytes that are not UTF-8 count as Windows-1252 if they stand apart, as accents do; whole words of them do not."""
    text = content.decode(errors="surrogateescape")
    runs = _ESCAPED_BYTES.findall(text[: 64 * _HEAD])
    if not runs and not _ESCAPED_BYTES.search(text):
        return content
    foreign = re.findall(r"[^\x00-\x7f]+", text[: 64 * _HEAD])
    if any(len(word) > 3 and _ESCAPED_BYTES.search(word) for word in foreign):
        raise InputError(f"is neither UTF-8 nor Western European text; {_NAME_THE_ENCODING}")
    try:
        text = _ESCAPED_BYTES.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text)
    except UnicodeError:
        raise InputError(f"is neither UTF-8 nor Western European text; {_NAME_THE_ENCODING}") from None
    notes.append("text that is not UTF-8 was read as Windows-1252 (--gauge-encoding sets another)")
    return text.encode()


def _without_padding(content: bytes) -> bytes:
    content = _PADDING_NULS.sub(b"", content)
    if (position := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, position) + 1
        raise InputError(f"line {line} holds a NUL byte, so the file is damaged or is not text")
    return content
