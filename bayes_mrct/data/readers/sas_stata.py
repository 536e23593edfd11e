"""SAS's and Stata's files, which the pyreadstat library reads."""

import codecs
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
import pyreadstat

from bayes_mrct.data import limits
from bayes_mrct.data.readers import decoding
from bayes_mrct.data.table import Table
from bayes_mrct.errors import InputError

_CARD = 80
"""A SAS transport file is made of records of this many bytes."""

# Latin-1 gives every byte a character, so it always reads, and the bytes can be had back.
_BYTES = "ISO-8859-1"
_READERS: dict[str, Any] = {
    "SAS transport": pyreadstat.read_xport,
    "SAS": pyreadstat.read_sas7bdat,
    "Stata": pyreadstat.read_dta,
}
# pyreadstat knows the commonest display formats of dates. These patterns cover their variants.
_DATETIME = re.compile(r"(DATETIME|DATEAMPM|NLDATM\w*|[BEI]S?8601D[TNZ])[\d.]*|%-?t[cC].*")
_DATE = re.compile(
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN|NENGO|NLDATE\w*"
    r"|(WEEK|WORD)DAT[EX]|[BEI]S?8601DA)[\d.]*|%-?t?d.*"
)


def _check_transport(content: bytes, source: str, row_bytes: int) -> None:
    """A transport file states no count of rows, so a cut shows only in how it ends."""
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source} holds several data sets. Export each to a file of its own.")
    start = content.index(b"HEADER RECORD*******OBS") + _CARD
    left_over = (len(content) - start) % row_bytes
    if len(content) % _CARD or content[len(content) - left_over :].strip(b" "):
        raise InputError(f"{source} is cut short: it ends within a row. Copy or export it again.")


def _read_values(read: Callable[..., Any]) -> tuple[pd.DataFrame, Any, dict[str, str]]:
    """The rows, the file's metadata, and the columns whose dates are not in the calendar."""
    try:
        frame, about = read()
        return frame, about, {}
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        raise
    except (OverflowError, ValueError):
        frame, about = read(disable_datetime_conversion=True)
    unusable = {}
    for name in frame.select_dtypes("number"):
        try:
            if about.original_variable_types.get(name):
                frame[name] = read(usecols=[name])[0][name]
        except (OverflowError, ValueError):
            unusable[name] = "it holds dates outside the calendar. Correct them."
    return frame, about, unusable


def read_sas_or_stata(content: bytes, source: str, kind: str, encoding: str | None) -> Table:
    """Read a file of the ``kind`` that its first bytes have shown."""
    if content.startswith(b"**COMPRESSED**"):
        raise InputError(
            f"{source} was made by PROC CPORT, which only SAS reads. Export it with the XPORT "
            "engine, or use the .sas7bdat file."
        )
    settings: dict[str, Any] = {"encoding": _BYTES}

    def read(**options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*duplicated.*")
            return _READERS[kind](io.BytesIO(content), **settings | options)

    about = read(metadataonly=True)[1]
    rows = about.number_rows or 0
    if kind == "SAS transport":
        row_bytes = sum(about.variable_storage_width.values())
        _check_transport(content, source, row_bytes)
        rows = len(content) // row_bytes
    limits.check_shape(source, rows, about.number_columns)
    formats = {name for name in about.original_variable_types.values() if name}
    settings["extra_date_formats"] = list(filter(_DATE.fullmatch, formats))
    settings["extra_datetime_formats"] = list(filter(_DATETIME.fullmatch, formats))
    frame, about, unusable = _read_values(read)

    labels = about.variable_value_labels if kind == "Stata" else {}
    texts = list(frame.select_dtypes(exclude=["number", "datetime"]))
    words = [*frame, *(text for named in labels.values() for text in named.values())]
    words += [text for name in texts for text in frame[name].unique() if isinstance(text, str)]
    stored = {text: text.encode(_BYTES) for text in sorted(set(words)) if not text.isascii()}
    declared = _declared_encoding(content, kind, read) if stored else None
    if declared and not encoding:
        stored = {text: _whole_characters(raw, declared) for text, raw in stored.items()}
    sample = b"\n".join(stored.values())
    encoding, guessed = decoding.choose_encoding(sample, source, encoding, declared)
    if kind == "Stata" and encoding == "cp1252":  # This is the default of the older versions.
        guessed = []
    spelled = {text: raw.decode(encoding, "replace") for text, raw in stored.items()}

    def spell(value: Any) -> Any:
        return spelled.get(value, value)

    def name_of(stored_name: str) -> str:
        return re.sub(r"_duplicated\d+$", "", spell(stored_name))

    if spelled:
        frame[texts] = frame[texts].map(spell)
    table = Table(
        frame.rename(columns=name_of),
        source,
        range(1, len(frame) + 1),
        value_labels={
            name_of(name): {k: spell(text) for k, text in named.items() if not isinstance(k, str)}
            for name, named in labels.items()
        },
        unusable={name_of(name): reason for name, reason in unusable.items()},
        warnings=guessed,
    )
    table.set_aside_undecoded(encoding)
    return table


def _declared_encoding(content: bytes, kind: str, read: Callable[..., Any]) -> str | None:
    """The encoding that the file names. Transport files and Stata's before version 14 name none."""
    if kind == "Stata":
        return "utf-8" if re.search(rb"<release>1(1[89]|2)", content[:50]) else None
    try:
        return read(metadataonly=True, encoding=None)[1].file_encoding if kind == "SAS" else None
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        return None


def _whole_characters(text: bytes, encoding: str) -> bytes:
    """SAS cuts text to the width of its column, even within a character. Remove such an end."""
    try:
        decoder = codecs.getincrementaldecoder(encoding)("replace")
    except LookupError:
        return text
    decoder.decode(text)
    return text.removesuffix(decoder.getstate()[0])
