"""A long file of plain UTF-8 text, parsed while it is read and never held whole.

This is only a quicker way to the table of `read_delimited`. It gives up on whatever is unusual,
and leaves that to be read, or refused, in the ordinary way.
"""

import codecs
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from bayes_mrct.data import delimited, heading, limits, parsing, pieces, screening
from bayes_mrct.data.table import Table
from bayes_mrct.errors import InputError


class _UnusualError(Exception):
    """The file cannot be streamed."""


def _require_plain(text: bytes) -> None:
    if b"\0" in text or text.endswith(delimited.END_OF_FILE):
        raise _UnusualError
    if not text.isascii():
        text.decode()


def _lines(file: BinaryIO, size: int) -> bytes:
    """The next so many bytes, and the rest of their last line."""
    text = file.read(size) + file.readline(heading.HEAD_BYTES)
    if not text.endswith(b"\n") and file.read(1):
        raise _UnusualError
    return text


def _stream(
    file: BinaryIO, size: int, source: str, is_delimited: Callable[[bytes], bool]
) -> tuple[heading.Head, parsing.Body, str]:
    """The file's head, its body and the hash of the very bytes that were parsed."""
    marked = _lines(file, heading.HEAD_BYTES)
    top = marked.removeprefix(codecs.BOM_UTF8)
    _require_plain(top)
    usual = not top.startswith(codecs.BOM_UTF8) and is_delimited(top)
    if (head := delimited.plain_head(top, source) if usual else None) is None:
        raise _UnusualError
    # A file that seems to be past a limit is left to be counted before any of it is parsed.
    likely = screening.count_lines(top, head.body_start) * size // len(top)
    limits.check_shape(source, likely, head.width)
    start = file.seek(len(marked) - len(top) + head.body_start)
    digest = hashlib.sha256(marked[:start])

    def blocks() -> Iterator[bytes]:
        rows = 0
        while block := _lines(file, pieces.BYTES):
            digest.update(block)
            rows += screening.count_lines(block, 0)
            limits.check_bytes(source, file.tell())
            limits.check_shape(source, rows, head.width)
            yield block

    def parse(block: bytes) -> parsing.Body:
        _require_plain(block)
        part = parsing.parse_whole(block, head, source)
        if parsing.join([part]) is None:
            raise _UnusualError
        return part

    body = parsing.join(pieces.side_by_side(parse, blocks()))
    if body is None:
        raise _UnusualError
    return head, body, digest.hexdigest()


def read_long_text(path: Path, is_delimited: Callable[[bytes], bool]) -> Table | None:
    """The table in a long, plain file; else None. ``is_delimited`` judges its first bytes."""
    try:
        if not path.is_file() or not pieces.BYTES < (size := path.stat().st_size) <= limits.BYTES:
            return None
        with path.open("rb") as file:
            head, body, sha256 = _stream(file, size, path.name, is_delimited)
    except (_UnusualError, OSError, UnicodeDecodeError, InputError):
        return None
    table = delimited.assemble(head, body, path.name)
    table.file_sha256 = sha256
    return table
