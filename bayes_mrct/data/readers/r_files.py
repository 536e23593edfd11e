"""R's files: .rds, and .rda with one data frame.

The rdata library parses the file. The columns are converted here, because its own conversion
drops the attributes that declare labels, missing codes, dates and 64-bit integers.
"""

import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from bayes_mrct.data.readers import decoding
from bayes_mrct.data.table import Table, frame_of
from bayes_mrct.errors import InputError, listing

_TWO_INTEGERS = struct.Struct(">ii")
_NUMBERS = {RObjectType.LGL: "boolean", RObjectType.INT: "Int32", RObjectType.REAL: "float64"}


class _Parser(ParserXDR):
    """rdata's parser of R's usual format, made fast for text and able to pass over raw bytes."""

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        if info_int is None:
            start = self.file.tell()
            flags = self.parse_int()
            if flags & 255 in (RObjectType.STR.value, RObjectType.RAW.value):
                info = parse_r_object_info(flags)
                size = self.parse_int()
                is_text = info.type is RObjectType.STR
                value = self._strings(size) if is_text else self.file.read(size)
                attributes = self.parse_R_object(reference_list) if info.attributes else None
                return RObject(info, value, attributes, None)
            self.file.seek(start)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def _strings(self, size: int) -> list[RObject]:
        """The elements of a character vector. Equal strings share one object."""
        read = self.file.read
        seen = {}
        strings = []
        for _ in range(size):
            flags, length = _TWO_INTEGERS.unpack(read(8))
            key = flags, None if length < 0 else read(length)
            if key not in seen:
                seen[key] = RObject(parse_r_object_info(flags), key[1], None, None)
            strings.append(seen[key])
        return strings


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    """The names and values in a pairlist, such as an object's attributes or a workspace."""
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _classes(node: RObject) -> set[str]:
    stated = dict(_pairs(node.attributes)).get("class")
    return {name.value.decode(errors="replace") for name in stated.value} if stated else set()


def _distinct(node: RObject) -> dict[int, RObject]:
    """The distinct objects in a character vector, by their identity."""
    return dict(zip(map(id, node.value), node.value, strict=True))


def _unmarked(node: RObject) -> Iterator[bytes]:
    """The strings in a data frame, other than ASCII ones, whose encoding R did not record."""
    if node.info.type is RObjectType.STR:
        for one in _distinct(node).values():
            marked = one.info.gp & (CharFlags.UTF8.value | CharFlags.LATIN1.value)
            if one.value and not marked and not one.value.isascii():
                yield one.value
    children = node.value if node.info.type is RObjectType.VEC else []
    for child in (*children, *dict(_pairs(node.attributes)).values()):
        yield from _unmarked(child)


def _texts(node: RObject, encoding: str) -> list[str | None]:
    def decoded(one: RObject) -> str | None:
        if one.value is None:
            return None
        if one.info.gp & CharFlags.LATIN1.value:
            return one.value.decode("cp1252", "replace")  # R reads its "latin1" in this way.
        utf8 = one.value.isascii() or one.info.gp & CharFlags.UTF8.value
        return one.value.decode("utf-8" if utf8 else encoding, "replace")

    texts = {key: decoded(one) for key, one in _distinct(node).items()}
    return [texts[id(one)] for one in node.value]


def _vector(node: RObject, encoding: str) -> pd.Series:
    """The stored values of a vector, whatever its class says that they mean."""
    if node.info.type is RObjectType.STR:
        return pd.Series(_texts(node, encoding), dtype="string")
    if node.info.type not in _NUMBERS:
        raise ValueError("it is a list, or another kind of R object that is not a plain vector")
    values = pd.Series(np.ma.getdata(node.value), dtype=_NUMBERS[node.info.type])
    return values.mask(np.ma.getmaskarray(node.value))


def _column(node: RObject, encoding: str) -> tuple[pd.Series, dict[Any, str]]:
    """A column and the labels of its codes. ValueError says why a column cannot be used."""
    attributes = dict(_pairs(node.attributes))
    classes = _classes(node)
    if "dim" in attributes and np.prod(attributes["dim"].value[1:]) != 1:
        raise ValueError("it is a matrix with several columns, such as Surv() makes")
    values = _vector(node, encoding)
    if "factor" in classes:
        # A level may be NA, as addNA() makes it. Its code becomes -1, which is missing.
        codes, levels = pd.factorize(np.array(_texts(attributes["levels"], encoding), object))
        codes = np.r_[-1, codes][values.fillna(0).to_numpy(int)]
        return pd.Series(pd.Categorical.from_codes(codes, levels, "ordered" in classes)), {}
    if "integer64" in classes:
        whole = np.ascontiguousarray(node.value, float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)), {}
    if classes & {"Date", "POSIXct"}:
        seconds = values.astype(float) * (86_400 if "Date" in classes else 1)
        if (seconds.abs() > 6e10).any():
            raise ValueError("it holds dates outside the calendar")
        moments = pd.Series(seconds.to_numpy().astype("datetime64[s]"))
        return moments.dt.date if "Date" in classes else moments, {}
    if "na_values" in attributes:
        values = values.mask(values.isin(_vector(attributes["na_values"], encoding)))
    if "na_range" in attributes:
        values = values.mask(values.between(*attributes["na_range"].value).fillna(False))
    labels = attributes.get("labels")
    if labels is None or (names := dict(_pairs(labels.attributes)).get("names")) is None:
        return values, {}
    pairs = zip(_vector(labels, encoding).tolist(), _texts(names, encoding), strict=True)
    return values, {code: text for code, text in pairs if text and not pd.isna(code)}


def _parse(content: bytes) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of details that a data frame does not need.
        if not content.startswith(b"X\n"):
            return rdata.parser.parse_data(content, extension=".rds")
        body = memoryview(content)[2:]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        parsed = parser.parse_all()
        parser.check_complete()
        return parsed


def read_r(content: bytes, source: str, encoding: str | None) -> Table:
    """Read the one data frame in a file that saveRDS() or save() wrote."""
    workspace = content.startswith(b"RD")
    parsed = _parse(content.partition(b"\n")[2] if workspace else content)
    objects = dict(_pairs(parsed.object)) if workspace else {"": parsed.object}
    frames = {name: node for name, node in objects.items() if "data.frame" in _classes(node)}
    if len(frames) != 1:
        held = f"several data frames ({listing(frames)})" if frames else "no data frame"
        raise InputError(f"{source} holds {held}. Save the one to analyse with saveRDS().")
    (node,) = frames.values()
    stored = b"\n".join(dict.fromkeys(_unmarked(node)))
    encoding, guessed = decoding.choose_encoding(stored, source, encoding, parsed.extra.encoding)
    names = _texts(dict(_pairs(node.attributes))["names"], encoding)
    read = []
    labels = {}
    unusable = {}
    for name, column in zip(map(str, names), node.value, strict=True):
        try:
            values, named = _column(column, encoding)
        except ValueError as error:
            unusable[name] = f"{error}. Save what the analysis needs as an ordinary column."
            continue
        read.append((name, values))
        if named:
            labels[name] = named
    if len({len(values) for _, values in read}) > 1:
        raise ValueError("its columns differ in length")
    frame = frame_of([name for name, _ in read], [values for _, values in read])
    rows = range(1, len(frame) + 1)
    table = Table(frame, source, rows, value_labels=labels, unusable=unusable, warnings=guessed)
    table.set_aside_undecoded(encoding)
    return table
