"""Text that is not quite CSV: cells between spaces, and the habits of R's ``write.table``."""

import re
from collections.abc import Sequence

from bayes_mrct.data import layout

_QUOTED = rb'"(?:\\"|""|[^"\n])*+"'
_R_VALUE = re.compile(rb"|[-+]?[\d.,][-+\d.,:e ]*|NA|NaN|-?Inf|TRUE|FALSE")


def is_spaced(lines: Sequence[bytes]) -> bool:
    """Whether a file's first lines are a header and rows with only spaces between their cells."""
    bare = [re.sub(_QUOTED, b"q", line).decode(errors="replace") for line in lines]
    if re.search(r"[\t;|]|(?<!\d),|,(?!\d)", "".join(bare)):
        return False
    rows = [line.split() for line in bare]
    place = layout.find_header(rows)
    return (
        place is not None
        and not layout.has_figure(rows[place])
        and "," not in bare[place]
        and any(map(layout.has_figure, rows[place + 1 :]))
    )


def spaces_to_tabs(content: bytes) -> bytes:
    """The same table with a tab for each run of spaces between cells."""
    cell = re.compile(_QUOTED + rb"(?![^ \r])|[^ \r]+")
    lines = (b"\t".join(cell.findall(line)) for line in content.split(b"\n"))
    return b"\n".join(lines).replace(b'\\"', b'""')


def quotes_all_text(lines: Sequence[bytes], delimiter: str) -> bool:
    """Whether a header and its rows put all their text in quotation marks, as R does."""
    header, *rows = (
        re.sub(rb'"(?:""|[^"])*"', b'"', line).strip(b"\r\n").split(delimiter.encode())
        for line in lines
    )
    kinds = {cell for row in rows for cell in row}
    return set(header) == {b'"'} and b'"' in kinds and all(map(_R_VALUE.fullmatch, kinds - {b'"'}))


def has_row_names(header: Sequence[str], below: Sequence[Sequence[str]], *, quoted: bool) -> bool:
    """Whether each row begins with a name, for which R leaves no cell in the header.

    Without quotation marks to show R's hand, the names must be numbers, as they are by default.
    """
    rows = [row for row in below if layout.filled(row)]
    names = {row[0] for row in rows}
    return (
        len(names) == len(rows) > 1
        and all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and (quoted or all(name.isdigit() for name in names))
    )
