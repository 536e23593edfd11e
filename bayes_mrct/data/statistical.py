"""Files whose columns carry their types: SAS, Stata, R and Parquet."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from bayes_mrct.data import decoding, limits
from bayes_mrct.data.table import Table, column_names
from bayes_mrct.errors import InputError

_CARD = 80
"""A SAS transport file is made of records of this many bytes."""


@contextmanager
def library_errors(source: str, kind: str) -> Iterator[None]:
    """Report whatever another library raises on a damaged file as bad input."""
    try:
        yield
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a library written in Rust is not an Exception.
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{source} cannot be read in the {kind} format ({cause}). It may be cut short or "
            "damaged: copy or export it again."
        ) from error


def read_statistical(content: bytes, source: str, kind: str, encoding: str | None) -> Table:
    """Read a file of a ``kind`` that its first bytes have shown."""
    with library_errors(source, kind):
        if kind == "Parquet":
            return _read_parquet(content, source)
        if kind == "R":
            return _read_rds(content, source, encoding)
        return _read_sas_or_stata(content, source, kind, encoding)


def _table(frame: pd.DataFrame, source: str) -> Table:
    return Table(frame, source, range(1, len(frame) + 1))


def _read_parquet(content: bytes, source: str) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
    about = file.metadata
    limits.check_shape(source, about.num_rows, about.num_columns)
    groups = (about.row_group(group) for group in range(about.num_row_groups))
    limits.check_bytes(source, sum(group.total_byte_size for group in groups))
    column_names(file.schema_arrow.names, source)
    return _table(file.read().to_pandas(), source)


def _read_rds(content: bytes, source: str, encoding: str | None) -> Table:
    import rdata

    if content.startswith(b"RD"):
        raise InputError(f"{source} is an R workspace. Save the one data frame with saveRDS().")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    build_frame = classes["data.frame"]

    def checked_frame(columns: Any, attributes: Any) -> Any:
        column_names(attributes["names"], source)  # rdata would keep the last of two alike.
        return build_frame(columns, attributes)

    classes["data.frame"] = checked_frame
    with warnings.catch_warnings():
        # Classes unknown to rdata, such as a tibble's or a date's, fall back on what they extend.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(content, extension=".rds")
        frame = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} holds an R object that is not a data frame. Save one that is.")
    return _table(frame, source)


def _check_transport(content: bytes, source: str, row_bytes: int) -> None:
    """A transport file states no count of rows, so a cut shows only in how it ends."""
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source} holds several data sets. Export each to a file of its own.")
    start = content.index(b"HEADER RECORD*******OBS") + _CARD
    left_over = (len(content) - start) % row_bytes
    if len(content) % _CARD or content[len(content) - left_over :].strip(b" "):
        raise InputError(f"{source} is cut short: it ends within a row. Copy or export it again.")


def _read_sas_or_stata(content: bytes, source: str, kind: str, encoding: str | None) -> Table:
    import pyreadstat

    if content.startswith(b"**COMPRESSED**"):
        raise InputError(
            f"{source} was made by PROC CPORT, which only SAS reads. Export it with the XPORT "
            "engine, or use the .sas7bdat file."
        )
    read: Any = {
        "SAS transport": pyreadstat.read_xport,
        "SAS": pyreadstat.read_sas7bdat,
        "Stata": pyreadstat.read_dta,
    }[kind]
    # Latin-1 gives every byte a character, so it always reads, and the bytes can be had back.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*duplicated.*")
        about = read(io.BytesIO(content), metadataonly=True, encoding="ISO-8859-1")[1]
    column_names((re.sub(r"_duplicated\d+$", "", name) for name in about.column_names), source)
    rows = about.number_rows or 0
    row_bytes = sum(about.variable_storage_width.values())
    if kind == "SAS transport":
        _check_transport(content, source, row_bytes)
        rows = len(content) // row_bytes
    limits.check_shape(source, rows, about.number_columns)

    guessed = []
    try:
        frame, about = read(io.BytesIO(content))
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        frame, about = read(io.BytesIO(content), encoding="ISO-8859-1")
        words = {text for name in frame for text in frame[name].unique() if isinstance(text, str)}
        foreign = sorted(text for text in words if not text.isascii())
        if foreign and encoding is None:
            stored = "\n".join(foreign).encode("latin-1")
            encoding, warning = decoding.guess_code_page(stored, source)
            guessed.append(warning)
        spelled = {text: text.encode("latin-1").decode(encoding or "") for text in foreign}
        frame = frame.replace(spelled)
    table = _table(frame, source)
    table.warnings += guessed
    if kind == "Stata":
        table.value_labels = {
            name: {code: text for code, text in named.items() if not isinstance(code, str)}
            for name, named in about.variable_value_labels.items()
        }
    return table
