"""Bytes to text: compression, byte-order marks and code pages."""

import codecs
import io
import os
import re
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
_FOREIGN_CELL = re.compile(rb'[^,;\t"\r\n\x80-\xff]{0,20}[\x80-\xff][^,;\t"\r\n]{0,200}')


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


def decompress(content: bytes, source: str) -> bytes:
    """Undo gzip, bzip2 or xz compression, if there is any."""
    import bz2
    import gzip
    import lzma
    import zlib

    opener: Callable[..., Any]
    if content.startswith(b"\x1f\x8b"):
        opener = gzip.open
    elif re.match(rb"BZh\d1AY", content):
        opener = bz2.open
    elif content.startswith(b"\xfd7zXZ"):
        opener = lzma.open
    else:
        return content
    try:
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
    even, odd = content[0:4000:2].count(0), content[1:4000:2].count(0)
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


def guess_code_page(content: bytes, source: str) -> tuple[str, MrctWarning]:
    """The likeliest code page of text that is not UTF-8, and a warning that shows its effect."""
    import charset_normalizer

    start = max(len(content) - len(content.lstrip(bytes(range(128)))) - 20, 0)
    cells = list(dict.fromkeys(_FOREIGN_CELL.findall(content[start : start + 2**18])))[:500]
    sample = b" ".join(cell for cell in cells if len(cell) < 200) or b" ".join(cells)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Western text has an accent here and there; in other scripts such bytes come in runs.
    western = max(map(len, runs), default=0) <= 2 and not re.search(
        rb"[\x81-\x83\x88-\x90]", sample
    )
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    encoding = "cp1252" if western or best is None else best.encoding
    shown = ", ".join(repr(cell.decode(encoding, "replace").strip()[:40]) for cell in cells[:3])
    return encoding, DataWarning(
        f"{source} is not UTF-8 and does not name its code page. It was read as {encoding}, which "
        f'gives {shown}. If that is right, set encoding = "{encoding}"; if not, name the right '
        "one (cp1252 Western, cp932 Japanese, gb18030 or cp950 Chinese, cp949 Korean)."
    )


def to_utf8(content: bytes, source: str, encoding: str | None) -> tuple[bytes, list[MrctWarning]]:
    """A text file's content as UTF-8 without a mark, and a warning if its encoding was guessed."""
    notes: list[MrctWarning] = []
    encoding = _marked_encoding(content) or encoding
    if not (encoding or "").lower().startswith("utf") and b"\0" in content:
        raise InputError(
            f"{source} is damaged, or is neither text nor a known format. The formats are CSV, "
            "TSV, Excel, SAS (.xpt, .sas7bdat), Dataset-JSON, Parquet, R (.rds) and Stata."
        )
    if encoding is None:
        try:
            if not content.isascii():
                content.decode()
        except UnicodeDecodeError:
            encoding, note = guess_code_page(content, source)
            notes.append(note)
        else:
            return content, notes
    remedy = 'Name its code page, as in encoding = "cp932", or save it again as UTF-8.'
    return _decode(content, encoding, source, remedy).encode(), notes


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a plan or another small text file, in UTF-8 or UTF-16, with or without a mark.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    str
        Its text, with every line ended by a line feed alone.
    """
    file = Path(path).expanduser()
    content = read_bytes(file)
    encoding = _marked_encoding(content) or "utf-8"
    text = _decode(content, encoding, file.name, "Save the file again as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
