"""A path or a frame to a table."""

import hashlib
import os
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_mrct.data import decoding, limits
from bayes_mrct.data.table import FRAME, Table
from bayes_mrct.errors import InputError, check_choice


def load_table(data, *, sheet=None, encoding=None, decimal=None) -> Table:
    """Read a file, or take a private copy of a pandas or polars frame."""
    if isinstance(data, pd.DataFrame):
        table = Table(data.copy(), FRAME)
    else:
        from bayes_mrct.data.delimited import read_delimited

        path = Path(data)
        content = decoding.read_bytes(path)
        text, notes = decoding.to_utf8(content, path.name, encoding)
        table = read_delimited(text, path.name)
        table.notes += notes
        table.file_sha256 = hashlib.sha256(content).hexdigest()
    table.decimal = decimal
    return table
