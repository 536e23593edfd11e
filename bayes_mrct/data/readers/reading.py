"""A path or a frame to a table. A file's content, not its name, tells its format."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.data import limits
from bayes_mrct.data.readers import decoding
from bayes_mrct.data.readers.delimited import read_delimited
from bayes_mrct.data.table import FRAME, Table
from bayes_mrct.errors import InputError

_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "SAS transport": rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "Parquet": rb"PAR1\x15",
    "R": rb"[XB]\n\x00*[\x02\x03]\x00|A\r?\n[23]\r?\n|RD[XAB][23]\n",
}
# .xls is not here, since many programs give that name to tab-separated text.
_SUFFIXES = {
    ".xlsx": "Excel",
    ".xlsm": "Excel",
    ".xlsb": "Excel",
    ".xpt": "SAS transport",
    ".sas7bdat": "SAS",
    ".dta": "Stata",
    ".parquet": "Parquet",
    ".rds": "R",
    ".rda": "R",
    ".rdata": "R",
}
_JSON = (".json", ".ndjson", ".jsonl", ".dsjc")
_DOCUMENT = re.compile(rb"\s*<(!doctype|html|\?xml|table)|%PDF|\{\\rtf", re.IGNORECASE)
_LOST_NA = (
    " pandas reads 'NA' (North America) as missing: pass the file's path instead, or read it with "
    "keep_default_na=False."
)


def load_table(
    data: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a file, or take a private copy of a pandas or polars frame."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    decoding.check_encoding(encoding)
    if isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        content = decoding.read_bytes(path)
        table = _read_file(decoding.decompress(content, path.name), path, sheet, encoding, decimal)
        table.file_sha256 = hashlib.sha256(content).hexdigest()
    else:
        _refuse_sheet(sheet, FRAME)
        table = Table(_own_frame(data), FRAME, na_hint=_LOST_NA)
    table.decimal = decimal
    return table


def _refuse_sheet(sheet: str | int | None, source: str) -> None:
    if sheet is not None:
        raise InputError(f"`sheet` is {sheet!r}, but {source} is not a workbook. Leave it out.")


def _own_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        limits.check_shape(FRAME, *data.shape)
        return data.copy()
    if type(data).__module__.startswith("polars.") and hasattr(data, "lazy"):
        import polars as pl

        # Only an Enum states an order; a Categorical's is an accident of the rows'.
        frame = data.lazy().with_columns(pl.col(pl.Categorical).cast(pl.String)).collect()
        limits.check_shape(FRAME, *frame.shape)
        return frame.to_pandas().copy()
    raise InputError(
        f"The data must be a pandas or polars frame, or a file's path; got {type(data).__name__}."
    )


@contextmanager
def _library_errors(source: str, kind: str) -> Iterator[None]:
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


def _read_typed(
    content: bytes,
    source: str,
    kind: str,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    """Read a binary format. Each reader is imported on use, because its library loads slowly."""
    if kind == "Excel":
        from bayes_mrct.data.readers.excel import read_excel

        return read_excel(content, source, sheet, decimal)
    if kind == "Parquet":
        from bayes_mrct.data.readers.parquet import read_parquet

        return read_parquet(content, source)
    if kind == "R":
        from bayes_mrct.data.readers.r_files import read_r

        return read_r(content, source, encoding)
    from bayes_mrct.data.readers.sas_stata import read_sas_or_stata

    return read_sas_or_stata(content, source, kind, encoding)


def _read_file(
    content: bytes, path: Path, sheet: str | int | None, encoding: str | None, decimal: str | None
) -> Table:
    source = path.name
    kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, content)), None)
    if kind is None and (claimed := _SUFFIXES.get(path.suffix.lower())):
        raise InputError(
            f"{source} is not in the {claimed} format that its name suggests. Export it again or, "
            "if it is text, name it .csv."
        )
    if kind != "Excel":
        _refuse_sheet(sheet, source)
    if kind is not None:
        with _library_errors(source, kind):
            return _read_typed(content, source, kind, sheet, encoding, decimal)

    text, encoding, warnings = decoding.to_utf8(content, source, encoding)
    if _DOCUMENT.match(text):
        raise InputError(
            f"{source} is a web page or a document, not a table of data. Save it as CSV or .xlsx."
        )
    if path.suffix.lower() in _JSON or re.match(rb'\s*\{\s*"', text):
        from bayes_mrct.data.readers.dataset_json import read_dataset_json

        table = read_dataset_json(text, source)
    else:
        table = read_delimited(text, source)
    table.warnings += warnings
    if "\ufffd".encode() in text and "\ufffd".encode() not in content:
        table.set_aside_undecoded(encoding)
    return table
