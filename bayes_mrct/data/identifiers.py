"""Subject identifiers: recognising and comparing them, and keeping them out of messages."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells

_NUMBER = r"(id|identifier|no|nr|num|number|code|key)"
# STUDYID is not here, because in CDISC's standards it names the study.
ID_NAME = re.compile(
    rf"u?(subj|subject|pat|patient|participant|person){_NUMBER}?|p?id(no|num|number)?|mrn"
    rf"|(sub|pt|case|record|rand|randomi[sz]ation|scr|screening|enrol+ment|individual){_NUMBER}"
    r"|uniquesubjectid(entifier)?|(患者|被験者|症例|受试者|受試者|환자|대상자)(id|番号|编号|編號|번호)"
)


def letters(name: str) -> str:
    """A column's name without its case and punctuation."""
    return re.sub(r"[\W_]", "", cells.fold(name))


def names_subjects(name: str) -> bool:
    """Whether a column has one of the usual names for a subject's identifier."""
    return bool(ID_NAME.fullmatch(letters(name)))


def keys(ids: cells.Cells, *, as_numbers: bool) -> cells.Cells:
    """Identifiers as comparable text. With ``as_numbers``, leading zeros are ignored."""
    if not cells.is_text(ids):
        codes, values = cells.distinct(ids)
        labels = pa.array(map(cells.label, values), pa.large_string())
        return labels.take(pa.array(codes, mask=codes < 0))
    return pc.replace_substring_regex(ids, rf"^{'0*' if as_numbers else ''}(\d+)(\.0+)?$", r"\1")


def subject_codes(ids: cells.Cells) -> Array:
    """A number for each row's subject, or -1. The text "1.0" is the same subject as "1"."""
    if cells.is_text(ids) and cells.holds(ids, ".").any():
        ids = keys(ids, as_numbers=False)
    return cells.codes_of(ids)


def pattern(ids: Array) -> str:
    """The form of some identifiers, such as 'AA-999', which does not reveal any of them."""
    first = next((cells.label(one) for one in ids if one is not None and one == one), "")
    return repr(re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "A", first)))
