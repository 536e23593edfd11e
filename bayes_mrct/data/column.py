"""One column at chosen rows, read as numbers or as labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, numbers
from bayes_mrct.data.cells import Cells
from bayes_mrct.data.missing_codes import likely_codes
from bayes_mrct.data.table import Table
from bayes_mrct.errors import DataWarning, InputError, MrctWarning, listing, suggestion

_STATE_MARK = 'State the decimal mark: decimal = "." or decimal = ",".'


@dataclass(eq=False)
class Column:
    """A table's column at ``positions``. Reading it may add to ``warnings``."""

    table: Table
    name: str
    positions: Array
    warnings: list[MrctWarning]
    keep_na: bool = False

    @cached_property
    def cells(self) -> Cells:
        """The numbers or the trimmed text."""
        return self.table.cells(self.name, keep_na=self.keep_na).take(self.positions)

    @cached_property
    def missing(self) -> Array:
        """Which rows hold no value."""
        return cells.missing(self.cells)

    @property
    def title(self) -> str:
        """The file and the column, to begin a message."""
        return f"{self.table.source}, column {self.name!r}"

    def whole(self) -> "Column":
        """The same column in every row of its table, with its warnings discarded."""
        return Column(self.table, self.name, np.arange(len(self.table)), [], self.keep_na)

    def refuse(self, mask: Array, problem: str, remedy: str) -> None:
        """Raise an error that shows the marked rows and their values, if there are any.

        The mask may go over the rows several times, as for an estimate and its two limits.
        """
        if not mask.any():
            return
        places = self.positions[mask.reshape(-1, len(self.positions)).any(axis=0)]
        values = self.table.frame[self.name].iloc[places[:1000]].dropna().tolist()
        shown = dict.fromkeys(
            repr(value[:60]) if isinstance(value, str) else cells.label(value)
            for value in values
            if value != ""
        )
        found = f" (found {listing(shown, most=5)})" if shown else ""
        rows = self.table.name_rows(places)
        raise InputError(f"{self.title}, {rows}: {problem.rstrip('.')}{found}. {remedy}".strip())

    def numbers(self) -> Array:
        """The values as floats, NaN where missing. Text and infinities are refused."""
        values = self._parse(self.cells) if cells.is_text(self.cells) else self.cells.astype(float)
        if not np.isfinite(values).all():
            self.refuse(np.isinf(values), "infinite values", "Correct them, or leave them blank.")
            self.refuse(
                np.isnan(values) & ~self.missing,
                "text where a number is needed",
                "Replace it by a number, or leave the cell blank if the value is unknown.",
            )
        return values

    def quantities(self) -> Array:
        """The values of a measurement, with a warning if any looks like a code such as -999."""
        values = self.numbers()
        if len(places := likely_codes(values)):
            codes = listing(map(cells.label, np.unique(values[places]).tolist()))
            rows = self.positions[places]
            self.warnings.append(
                DataWarning(
                    f"{self.title}, {self.table.name_rows(rows)}: {codes} is far from all other "
                    "values, and was analysed as a number. If it is a code for a missing value, "
                    "leave those cells blank."
                )
            )
        return values

    def _parse(self, text: Cells) -> Array:
        """The numbers in text from these rows, with NaN where a cell holds none."""
        mark = self.table.decimal
        # Plain numbers need a closer look only if they may be thousands written as 1.234.
        if (values := numbers.cast(text)) is not None and (
            mark == "."
            or not pc.match_substring(text, ".").true_count
            or (mark is None and numbers.count_marks(text[:50])[0])
        ):
            return values
        text = numbers.plain(text)
        mark = mark or self._decimal_mark(text)
        values = numbers.parse(text, mark)
        if np.isnan(values).sum() > text.null_count:
            self.refuse(
                np.isnan(values) & numbers.is_number(text),
                f"numbers that do not fit the decimal mark {mark!r}",
                "Write every number with the same decimal mark, and state that as `decimal`.",
            )
        return values

    def _decimal_mark(self, text: Cells) -> str:
        """The decimal mark that this column shows, or else the one that the other columns show."""
        points, commas = numbers.count_marks(text)
        ambiguous = numbers.ambiguous(text)
        if points or commas or not ambiguous.any():
            mark = "." if points >= commas else ","
            separator = "," if mark == "." else "."
            if not pc.match_substring_regex(text, rf"[{separator}]\d{{3}}[.,]").true_count:
                self._warn_of_thousands(text.filter(ambiguous), separator, "its other numbers")
            return mark
        shown = self.table.marks_shown
        with_comma = pc.match_substring(text, ",").true_count
        if with_comma and pc.match_substring(text, ".").true_count:
            shown = set()
        if shown == {"."} or (not with_comma and "," not in shown and self.table.usual_decimal):
            return "."
        if shown != {","}:
            self.refuse(ambiguous, "numbers that may be either thousands or decimals", _STATE_MARK)
        self._warn_of_thousands(text.filter(ambiguous), ".", "other columns")
        return ","

    def _warn_of_thousands(self, ambiguous: Cells, separator: str, witness: str) -> None:
        grouped = ambiguous.filter(pc.match_substring(ambiguous, separator))
        if len(grouped):
            self.warnings.append(
                DataWarning(
                    f"{self.title}: the {separator!r} in numbers such as {grouped[0]} was read as "
                    f"a thousands separator, because {witness} have the other decimal mark. "
                    f"{_STATE_MARK}"
                )
            )

    def estimates(self, level: float) -> tuple[Array, Array | None, Array | None]:
        """Estimates, with their limits if the cells are like "0.87 (0.78–0.97)"."""
        texts = self.cells.to_pylist() if cells.is_text(self.cells) else []
        parts = [numbers.split_estimate(text or "") for text in texts]
        if not any(parts):
            return self.numbers(), None, None
        problem = "not an estimate with its interval"
        remedy = 'Write every cell like "0.87 (0.78 to 0.97)".'
        self.refuse(np.array([part is None for part in parts]) & ~self.missing, problem, remedy)
        stated = [numbers.stated_level(self.name), *(part[3] for part in parts if part)]
        levels = {text for text in stated if text and abs(float(text) - 100 * level) > 1e-6}
        if levels:
            self.warnings.append(
                DataWarning(
                    f"{self.title} has {listing(sorted(levels))}% intervals, but they were read as "
                    f"{100 * level:g}% ones. Set `level`, and check that it holds for every row."
                )
            )
        figures = [part[place] if part else None for place in range(3) for part in parts]
        values = self._parse(pa.array(figures, pa.large_string())).reshape(3, -1)
        self.refuse(~np.isfinite(values).all(axis=0) & ~self.missing, problem, remedy)
        return values[0], values[1], values[2]

    def labels(self, *, as_they_come: bool = False) -> tuple[Array, tuple[str, ...]]:
        """Each row's code (-1 if missing) and the levels. Spellings of one label are merged."""
        codes, values = cells.distinct(self.cells)
        named = self.table.value_labels.get(self.name, {})
        names = [cells.label(named.get(value, value)) for value in values]
        if len(set(map(cells.fold, names))) < len(set(names)):
            names = self._merge_spellings(names, cells.tally(codes, len(names)))
        levels = list(dict.fromkeys(names))
        if not as_they_come:
            levels = cells.in_order(levels, self.table.order(self.name))
        place = {name: code for code, name in enumerate(levels)}
        return cells.recode(codes, [place[name] for name in names]), tuple(levels)

    def _merge_spellings(self, names: list[str], counts: Array) -> list[str]:
        """Give labels that differ only in case or spaces their commonest spelling."""
        groups: dict[str, dict[str, int]] = {}
        for name, count in zip(names, counts, strict=True):
            group = groups.setdefault(cells.fold(name), {})
            group[name] = group.get(name, 0) + count
        chosen = {key: max(sorted(group), key=group.__getitem__) for key, group in groups.items()}
        merged = [
            f"{name!r} as {chosen[key]!r}"
            for key, group in sorted(groups.items())
            for name in sorted(group)
            if name != chosen[key]
        ]
        self.warnings.append(
            DataWarning(
                f"{self.title} has labels that differ only in case or spaces. Each set was read as "
                f"one label: {listing(merged)}. If they are meant to differ, rename them."
            )
        )
        return [chosen[cells.fold(name)] for name in names]

    def find(self, wanted: Any, levels: tuple[str, ...]) -> int | None:
        """The place among this column's levels of a label, or of the code that stands for it."""
        place = cells.find(wanted, levels)
        named = self.table.value_labels.get(self.name, {})
        if place is None and wanted in named:
            return cells.find(named[wanted], levels)
        return place

    def is_in(self, wanted: list[Any], option: str) -> Array:
        """Which rows hold one of the values; "" stands for missing. An unknown value is refused."""
        codes, levels = self.labels()
        chosen = []
        for value in wanted:
            place = -1 if value is None or value == "" else self.find(value, levels)
            if place is not None:
                chosen.append(place)
            elif self.find(value, everywhere := self.whole().labels()[1]) is None:
                raise InputError(
                    f"{self.title} never holds {value!r}, which is given in `{option}`. "
                    f"{suggestion(value, everywhere[:1000])}"
                )
        return np.isin(codes, chosen)

    def truth(self) -> tuple[Array, Array]:
        """Which rows say yes (1, Y, TRUE), and which say neither yes nor no."""
        if not cells.is_text(self.cells):
            return self.cells == 1, (self.cells != 0) & (self.cells != 1)
        codes, values = cells.distinct(self.cells)
        keys = [cells.fold(cells.label(value)) for value in values]
        # "F" is false beside "T", but not alone or beside "M".
        words = cells.TRUTH if "t" in keys else {**cells.TRUTH, "f": None}
        said = [{True: 1, False: 0, None: -1}[words.get(key)] for key in keys]
        if -1 in said:
            parsed = numbers.parse(pa.array(keys, pa.large_string()), self.table.decimal or ".")
            said = np.select([parsed == 0, parsed == 1], [0, 1], said).tolist()
        answers = cells.recode(codes, said)
        return answers == 1, answers < 0
