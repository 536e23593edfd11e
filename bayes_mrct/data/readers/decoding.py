"""Bytes to text: compression, byte-order marks and code pages."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_mrct.data import limits
from bayes_mrct.errors import DataWarning, InputError, MrctWarning, suggestion

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp932", "gb18030", "cp950", "cp949", "euc_jp", "cp1250", "cp1251"]
# Common accents and signs, and the characters of places and arms in Chinese, Japanese and Korean.
_FAMILIAR = frozenset(
    "àáâãäåæçèéêëíîïñóôõöøúüßÅÉÖÜ–—’±µ°\xa0"
    "日本中国國韩韓台臺湾灣香港亚亞欧歐洲州美米北南东東西太平洋其他地区區域男女性是否"
    "安慰剂劑对對対照试試验驗験组組群治疗療実药藥薬"
    "한국중일본미아시유럽북남여기타지역위약대조험치료군"
)


def read_bytes(path: Path) -> bytes:
    """The content of a file that exists, is not empty and is within the limit."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        limits.check_bytes(path.name, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limits.BYTES + 1)
    except FileNotFoundError:
        beside = sorted(file.name for file in path.parent.glob("*") if file.is_file())
        hint = suggestion(path.name, beside) if beside else "Check the path."
        raise InputError(f"There is no file {path}. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    limits.check_bytes(path.name, len(content))
    if not content:
        raise InputError(f"{path.name} is empty.")
    return content


def _inflate(content: bytes, source: str) -> bytes:
    """Undo zlib compression, which the specification of Dataset-JSON gives for .dsjc files."""
    stream = zlib.decompressobj()
    blocks = []
    size = 0
    while not stream.eof:
        blocks.append(stream.decompress(content, 2**24))
        if not blocks[-1] and not stream.eof:
            raise EOFError("the compressed data end too early")
        content = stream.unconsumed_tail
        size = size + len(blocks[-1])
        limits.check_bytes(source, size)
    return b"".join(blocks)


def decompress(content: bytes, source: str) -> bytes:
    """Undo gzip, bzip2, xz or zlib compression, if there is any."""
    opener: Callable[..., Any] | None = None
    if content.startswith(b"\x1f\x8b"):
        opener = gzip.open
    elif re.match(rb"BZh\d1AY", content):
        opener = bz2.open
    elif content.startswith(b"\xfd7zXZ"):
        opener = lzma.open
    # One of zlib's headers is "x^", with which text may begin too.
    elif not re.match(rb"x[\x01\x9c\xda]|x\^(?=.{0,40}[\0-\x08])", content, re.DOTALL):
        return content
    try:
        if opener is None:
            return _inflate(content, source)
        # The first pass keeps nothing, so that a file past the limit costs no memory.
        with opener(io.BytesIO(content)) as stream:
            size = 0
            while block := stream.read(2**22):
                size += len(block)
                limits.check_bytes(source, size)
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{source} is cut short or damaged ({error}). Copy it again.") from None


def check_encoding(encoding: str | None) -> None:
    """Refuse an ``encoding`` that names no text encoding."""
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, TypeError, UnicodeError):
        raise InputError(
            f"encoding cannot be {encoding!r}. {suggestion(encoding, ['utf-8', *_CODE_PAGES])}"
        ) from None


def _marked_encoding(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even = content[0:4000:2].count(0)
    odd = content[1:4000:2].count(0)
    if max(even, odd) > min(len(content), 4000) / 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(content: bytes, encoding: str, source: str, remedy: str) -> str:
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        name = encoding.removesuffix("-sig")
        raise InputError(f"{source}, line {line:,}: this is not {name} text. {remedy}") from None


def _foreign_cells(content: bytes) -> list[bytes]:
    """Some of the distinct cells that are not ASCII."""
    start = max(len(content) - len(content.lstrip(bytes(range(128)))) - 20, 0)
    lines = content[start : start + 2**18].splitlines()[:5000]
    cells = (cell for line in lines if not line.isascii() for cell in re.split(rb'[,;\t"]', line))
    return list(dict.fromkeys(cell.strip() for cell in cells if not cell.isascii()))[:500]


def _mostly_utf8(content: bytes) -> bool:
    """Whether the text is UTF-8 apart from a few stray bytes."""
    text = b" ".join(_foreign_cells(content)).decode(errors="replace")
    strays = text.count("\ufffd")
    return len(re.findall("[\xa0-\u017f\u0400-\u045f\u2000-\ud7ff]", text)) >= strays


def _oddness(cells: list[bytes], encoding: str) -> float:
    """How unlike the words of a trial's file the cells are in a code page, from 0 upwards."""
    try:
        text = b" ".join(cells).decode(encoding)
    except UnicodeDecodeError:
        return float("inf")
    foreign = [letter for letter in text if not letter.isascii()]
    familiar = sum(letter in _FAMILIAR or "\u3041" <= letter <= "\u30fc" for letter in foreign)
    return 1 - familiar / max(len(foreign), 1)


def _guess_code_page(content: bytes) -> str:
    """The likeliest code page of text that is not UTF-8."""
    cells = _foreign_cells(content)
    sample = b" ".join(cells)
    # A file's few labels are too little for statistics, so what they spell is tried first.
    encoding = min(_CODE_PAGES, key=lambda page: _oddness(cells, page))
    if _oddness(cells, encoding) > 0.6:
        import charset_normalizer

        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        # Western text has an accent here and there; in other scripts such bytes come in runs.
        encoding = best.encoding if best and re.search(rb"[\x80-\xff]{3}", sample) else "cp1252"
    elif encoding == "cp1252" and re.search(rb"[\xc0-\xff]{4}", sample):
        encoding = "cp1251"
    return encoding


def _fits(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        return False
    return True


def choose_encoding(
    content: bytes, source: str, stated: str | None, declared: str | None = None
) -> tuple[str, list[MrctWarning]]:
    """The encoding of a file's text, and a warning if it had to be guessed.

    The encoding that the user ``stated`` comes before the one that the file ``declared``, because
    files often declare a wrong code page. Declared and valid UTF-8 is never a mistake.
    """
    if declared and _fits(content, declared) and (not stated or declared.lower() == "utf-8"):
        return declared, []
    if stated:
        return stated, []
    # If only a few bytes are not UTF-8, a code page would split a label in two.
    if _fits(content, "utf-8") or _mostly_utf8(content):
        return "utf-8", []
    encoding = _guess_code_page(content)
    # The warning quotes no cell, because it is stored, and a cell may be a patient's name.
    return encoding, [
        DataWarning(
            f"{source} is not UTF-8 and does not name its code page. It was read as {encoding}. "
            f'If the labels in the results are spelled correctly, set encoding = "{encoding}". If '
            "not, name the right code page (cp1252 Western, cp932 Japanese, gb18030 or cp950 "
            "Chinese, cp949 Korean)."
        )
    ]


def to_utf8(
    content: bytes, source: str, encoding: str | None
) -> tuple[bytes, str, list[MrctWarning]]:
    """A text file as UTF-8 without a mark, its own encoding, and a warning if that was guessed.

    A byte that does not fit the encoding becomes U+FFFD, so that it spoils only its own column.
    """
    encoding = _marked_encoding(content) or encoding
    if not (encoding or "").lower().startswith("utf") and b"\0" in content:
        raise InputError(
            f"{source} is damaged, or is neither text nor a known format. The formats are CSV, "
            "TSV, Excel, SAS (.xpt, .sas7bdat), Dataset-JSON, Parquet, R (.rds, .rda) and Stata."
        )
    encoding, warnings = choose_encoding(content, source, encoding)
    if codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
        text = _decode(content, encoding, source, "Check `encoding`, or save it again as UTF-8.")
    else:
        text = content.decode(encoding, "replace").lstrip("\ufeff")
    return text.encode(), encoding.removesuffix("-sig"), warnings


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a plan or another small file in UTF-8 or UTF-16, with line feeds as line endings."""
    file = Path(path).expanduser()
    content = read_bytes(file)
    encoding = _marked_encoding(content) or "utf-8"
    text = _decode(content, encoding, file.name, "Save the file again as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
