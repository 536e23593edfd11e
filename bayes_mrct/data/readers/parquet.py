"""Parquet files."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.parquet import ParquetFile

from bayes_mrct.data import limits
from bayes_mrct.data.table import Table, frame_of


def _expanded_size(content: bytes, about: Any) -> int:
    """The bytes of text that the file's dictionaries stand for, found without expanding them."""
    size = 0
    for group in range(about.num_row_groups):
        chunks = map(about.row_group(group).column, range(about.num_columns))
        names = [
            chunk.path_in_schema
            for chunk in chunks
            if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page
        ]
        coded = ParquetFile(pa.BufferReader(content), metadata=about, read_dictionary=names)
        waiting = [one for column in coded.read_row_group(group, names) for one in column.chunks]
        while waiting:
            array = waiting.pop()
            if pa.types.is_dictionary(array.type):
                lengths = pc.binary_length(array.dictionary).take(array.indices)
                size += pc.sum(lengths, min_count=0).as_py()
            elif pa.types.is_struct(array.type):
                waiting += array.flatten()
            elif pa.types.is_nested(array.type):
                waiting.append(array.values)
    return size


def read_parquet(content: bytes, source: str) -> Table:
    """Read a Parquet file, unless its values would pass the size limit once they are expanded."""
    file = ParquetFile(pa.BufferReader(content))
    about = file.metadata
    limits.check_shape(source, about.num_rows, about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    limits.check_bytes(source, sum(group.total_byte_size for group in groups))
    limits.check_bytes(source, _expanded_size(content, about))
    batches = []
    size = 0
    for batch in file.iter_batches(batch_size=2**13):  # Other encodings can expand too.
        batches.append(batch)
        size += sum(one.nbytes for one in batch if not pa.types.is_dictionary(one.type))
        limits.check_bytes(source, size)
    stored = pa.Table.from_batches(batches, file.schema_arrow)
    rows = range(1, len(stored) + 1)
    try:
        return Table(stored.to_pandas(integer_object_nulls=True), source, rows)
    except (ValueError, OverflowError, LookupError, pa.ArrowException):
        pass
    names = []
    columns = []
    unusable = {}
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        try:
            columns.append(column.to_pandas(integer_object_nulls=True))
            names.append(name)
        except (ValueError, OverflowError, LookupError, pa.ArrowException):
            unusable[name] = f"some of its values are not valid as {column.type}. Correct them."
    return Table(frame_of(names, columns), source, rows, unusable=unusable)
