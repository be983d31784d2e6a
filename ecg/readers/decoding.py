"""Text as people save it, turned into plain text with ASCII digits and one kind of line end."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ecg.errors import InputError

_SNIFF_BYTES = 1 << 16
_BLOCK_CHARS = 1 << 22
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN: dict[int, str | None] = {
    **{zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)},
    **dict.fromkeys(map(ord, "\u2212\u2013\u2010\u2011"), "-"),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), '"'),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u061c\u202a\u202b\u202c\u066c")),
    **dict.fromkeys(map(ord, "\u2028\u2029\x85"), "\n"),
    0x66B: ".",
    0x60C: ",",
    0x61B: ";",
    0x2019: "'",
}
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def encoding_of(path: Path) -> str | None:
    """None for a file that is not text."""
    with path.open("rb") as file:
        head = file.read(_SNIFF_BYTES)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 100:
        name = "utf-16-be" if even > odd else "utf-16-le"
        return None if _is_binary(head.decode(name, "ignore").encode()) else name
    if _is_binary(head.rstrip(b"\0") or head):
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _is_binary(head: bytes) -> bool:
    # A serial log often starts with a little noise from the line.
    return len(_NOT_TEXT.findall(head)) > len(head) / 50


def _code_page(head: bytes) -> str:
    """Only words depend on this choice: digits and separators are the same in all of them."""
    text = head.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if sum(not char.isascii() for char in text) > 2 * stray:
        return "utf-8"
    if re.search(rb"\x83\xca[Vv]", head):
        return "cp932"
    if re.search(rb"\xa6\xcc[Vv]", head):
        return "gb18030"
    words = b" ".join(re.findall(rb"[\x80-\xff]{2,}", head))
    if len(words) < 6:
        return "cp1252"
    # Arabic letters lie mostly below 0xE0 in their code page, small Cyrillic ones above.
    high = sum(byte >= 0xE0 for byte in words)
    return "cp1251" if high > 0.6 * len(words) else "cp1256"


def blocks_of(path: Path, block_chars: int = _BLOCK_CHARS) -> Iterator[str]:
    """The text in blocks that end at a line's end, or between values on an endless line."""
    if (encoding := encoding_of(path)) is None:
        raise InputError(f"{path.name} is not a text file.")
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            rest = ""
            while block := file.read(block_chars):
                text, rest = rest + block, ""
                if len(block) == block_chars:
                    ends = (text.rfind(end, len(text) // 2) + 1 for end in "\n \t;,")
                    cut = next(filter(None, ends), len(text))
                    text, rest = text[:cut], text[cut:]
                yield plain(text)
            if rest:
                yield plain(rest)
    except UnicodeError as error:
        raise InputError(f"{path.name} is damaged: it is not valid {encoding} text.") from error


def plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_PLAIN))
    return text.replace("\x1a", "").replace("\0", "")


def lines_of(path: Path) -> list[str]:
    """All lines of a small file."""
    return "".join(blocks_of(path)).split("\n")
