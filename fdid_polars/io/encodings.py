"""How a text file is encoded."""

from __future__ import annotations

import codecs
import re
from itertools import islice

from fdid_polars.base.errors import FileError
from fdid_polars.base.files import PathLike
from fdid_polars.base.notices import Notice
from fdid_polars.base.phrases import argument
from fdid_polars.io.compression import open_bytes

WESTERN = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHERS = {
    "cp932": "Shift-JIS",
    "gb18030": "GBK",
    "cp949": "Korean",
    "cp950": "Big5",
    "euc_jp": "EUC-JP",
    "cp1251": "Windows Cyrillic",
    "cp1250": "Windows Central European",
    "cp1253": "Windows Greek",
    "cp1254": "Windows Turkish",
    "cp1255": "Windows Hebrew",
    "cp1256": "Windows Arabic",
    "cp874": "Windows Thai",
    "mac_roman": "Mac Roman",
    "cp850": "DOS Western",
}
_LATIN = ("mac_roman", "cp1250", "cp850", "cp1254")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}")
_SAMPLE_LINES = 500


def detect_encoding(path: PathLike) -> str:
    with open_bytes(path) as file:
        block = file.read(4096)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if block[start::2].count(0) > 0.3 * len(block):
                return encoding
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(1 << 22)
        except UnicodeDecodeError:
            return WESTERN
    return "utf-8-sig"


def check_western(path: PathLike, wanted_missing: list[str]) -> tuple[Notice, ...]:
    """Windows-1252 is a guess, since nearly any bytes are valid in it."""
    lines = _accented_lines(path)
    unicode = [number for number, line in lines.items() if _decodes(line, "utf-8")]
    others = [number for number in lines if number not in unicode]
    foreign = any(_OTHER_SCRIPT.search(lines[number]) for number in others)
    if unicode and others and not foreign:
        raise FileError(
            f"{path} mixes encodings: row {unicode[0]} is UTF-8 and row {others[0]} is not, so "
            "equal labels would differ. Save all of it as UTF-8."
        )
    if not all(name.isascii() for name in wanted_missing) and _spelling(lines, wanted_missing):
        raise wrong_encoding(path, None, wanted_missing)
    if not foreign:
        return ()
    text = "A file is read as Windows-1252, so its labels may be garbled."
    return (Notice("encoding", text, _detail=f"It is {path}. {_advice(path, [])}"),)


def wrong_encoding(path: PathLike, given: str | None, wanted: list[str]) -> FileError:
    tried = "UTF-8, UTF-16 or Windows-1252" if given is None else f"in the encoding {given!r}"
    return FileError(f"{path} is not {tried}. {_advice(path, wanted)}")


def _advice(path: PathLike, wanted: list[str]) -> str:
    likely = _likely_encoding(path, wanted)
    if likely is None:
        return f"If it is text, and whole, name its encoding with {argument('encoding')}."
    name = _OTHERS.get(likely, likely)
    return f"It looks like {name}; if so, pass {argument('encoding', likely)}."


def _likely_encoding(path: PathLike, wanted: list[str]) -> str | None:
    if (marked := detect_encoding(path)) != WESTERN:
        return marked.removesuffix("-sig")
    from charset_normalizer import from_bytes

    lines = _accented_lines(path)
    sample = b"".join(lines.values())
    if b"\0" in sample:
        return None
    names = _OTHERS if _OTHER_SCRIPT.search(sample) else (WESTERN, *_LATIN)
    possible = _spelling(lines, wanted) or [name for name in names if _decodes(sample, name)]
    if WESTERN in possible:
        return WESTERN
    # Digits and separators would drown the few letters that tell encodings apart.
    words = dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", sample))
    best = from_bytes(b" ".join(words), cp_isolation=possible).best() if possible else None
    return best.encoding if best is not None else next(iter(possible), None)


def _spelling(lines: dict[int, bytes], wanted: list[str]) -> list[str]:
    """The encodings in which the file holds the names that are not plain ASCII."""
    names, sample = [name for name in wanted if not name.isascii()], b"".join(lines.values())
    return [
        encoding
        for encoding in _OTHERS
        if names and all(name in sample.decode(encoding, "ignore") for name in names)
    ]


def _accented_lines(path: PathLike) -> dict[int, bytes]:
    with open_bytes(path) as file:
        lines = (one for one in enumerate(file, 1) if not one[1].isascii())
        return dict(islice(lines, _SAMPLE_LINES))


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
