"""One column at chosen rows, read as numbers or as labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, coding, numbers, pieces, screening
from bayes_mrct.data.cells import Cells
from bayes_mrct.data.missing_codes import likely_codes
from bayes_mrct.data.table import Table
from bayes_mrct.errors import DataWarning, InputError, MrctWarning, listing, suggestion

_STATE_MARK = 'State the decimal mark: decimal = "." or decimal = ",".'


@dataclass(eq=False)
class Column:
    """A table's column at ``positions`` (None for all rows). Warnings go to ``notes``."""

    table: Table
    name: str
    positions: Array | None
    notes: list[MrctWarning]
    keep_na: bool = False

    @cached_property
    def cells(self) -> Cells:
        """The numbers or the trimmed text."""
        whole = self.table.cells(self.name, keep_na=self.keep_na)
        return whole if self.positions is None else cells.take(whole, self.positions)

    @cached_property
    def missing(self) -> Array:
        """Which rows hold no value."""
        gaps = cells.missing(self.table.cells(self.name, keep_na=self.keep_na))
        if self.positions is None:
            return gaps
        return gaps.take(self.positions) if gaps.any() else np.zeros(len(self.positions), bool)

    def _coding(self) -> coding.Coding:
        # Labels repeat, so it is quicker to tidy the distinct ones than every cell.
        if (text := self.table.untidy_text(self.name)) is None:
            return coding.Coding(self.cells)
        keep_na = self.table.keeps_na(self.name, self.keep_na)
        text = text if self.positions is None else cells.take(text, self.positions)
        return coding.Coding(text, lambda values: cells.tidy(values, keep_na))

    @cached_property
    def cast(self) -> Cells | None:
        """The values of text that is all numbers as programs write them, or None."""
        return numbers.cast(self.cells)

    @property
    def title(self) -> str:
        """The file and the column, to begin a message."""
        return f"{self.table.source}, column {self.name!r}"

    def whole(self) -> "Column":
        """The same column in every row of its table, with its warnings discarded."""
        return Column(self.table, self.name, None, [], self.keep_na)

    def refuse(self, mask: Array, problem: str, remedy: str) -> None:
        """Raise an error that shows the marked rows and their values, if there are any.

        The mask may go over the rows several times, as for an estimate and its two limits.
        """
        if not mask.any():
            return
        mask = np.logical_or.reduce(mask.reshape(-1, len(self.cells)))
        places = np.flatnonzero(mask) if self.positions is None else self.positions[mask]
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
        if cells.is_text(self.cells):
            values = self._parse(self.cells, self.cast)
        else:
            values = np.array(self.cells, dtype=float)
        if not np.isfinite(values).all():
            self.refuse(np.isinf(values), "infinite values", "Correct them, or leave them blank.")
            self.refuse(
                np.isnan(values) & ~self.missing,
                "text where a number is needed",
                "Replace it by a number, or leave the cell blank if the value is unknown.",
            )
        return values

    def quantities(self) -> Array:
        """The same for a measurement, with a warning of codes such as -999 among its values."""
        values = self.numbers()
        if len(places := likely_codes(values)):
            codes = listing(map(cells.label, np.unique(values[places]).tolist()))
            rows = places if self.positions is None else self.positions[places]
            self.notes.append(
                DataWarning(
                    f"{self.title}, {self.table.name_rows(rows)}: {codes} is far from all other "
                    "values, and was analysed as a number. If it is a code for a missing value, "
                    "leave those cells blank."
                )
            )
        return values

    def _parse(self, text: Cells, cast: Cells | None = None) -> Array:
        """The numbers in text from these rows, NaN where there is none, given its plain cast."""
        mark = self.table.decimal
        if cast is not None and (mark == "." or self._needs_no_mark(text, mark)):
            return numbers.floats(cast)
        commas = mark == "," or (mark is None and numbers.evidence(text[:50])[1] > 0)
        if commas and (cast := numbers.cast(text, ",")) is not None:
            return numbers.floats(cast)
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

    @staticmethod
    def _needs_no_mark(text: Cells, mark: str | None) -> bool:
        """Whether numbers that parse as they stand cannot be thousands written as 1.234."""
        return not screening.may_contain(text, b".") or (
            mark is None and numbers.evidence(text[:50])[0] > 0
        )

    def _decimal_mark(self, text: Cells) -> str:
        """The mark that this column shows, or failing that the rest of the table."""
        points, commas = numbers.evidence(text)
        doubtful = numbers.ambiguous(text)
        if points or commas or not doubtful.any():
            mark = "." if points >= commas else ","
            separator = "," if mark == "." else "."
            if not cells.count(pc.match_substring_regex(text, rf"[{separator}]\d{{3}}[.,]")):
                self._note_thousands(pieces.keep(text, doubtful), separator, "its other numbers")
            return mark
        shown = self.table.marks_shown
        with_comma = cells.count(pc.match_substring(text, ","))
        if with_comma and cells.count(pc.match_substring(text, ".")):
            shown = set()
        if shown == {"."} or (not with_comma and "," not in shown and self.table.usual_decimal):
            return "."
        if shown != {","}:
            self.refuse(doubtful, "numbers that may be either thousands or decimals", _STATE_MARK)
        self._note_thousands(pieces.keep(text, doubtful), ".", "other columns")
        return ","

    def _note_thousands(self, doubtful: Cells, separator: str, witness: str) -> None:
        grouped = doubtful.filter(pc.match_substring(doubtful, separator))
        if len(grouped):
            self.notes.append(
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
            self.notes.append(
                DataWarning(
                    f"{self.title} has {listing(sorted(levels))}% intervals, but they were read as "
                    f"{100 * level:g}% ones. Set `level`, and check that it holds for every row."
                )
            )
        figures = [part[place] if part else None for place in range(3) for part in parts]
        values = self._parse(pa.array(figures, pa.large_string())).reshape(3, -1)
        self.refuse(~np.isfinite(values).all(axis=0) & ~self.missing, problem, remedy)
        return values[0], values[1], values[2]

    def labels(
        self, *, as_they_come: bool = False, narrow: bool = False
    ) -> tuple[Array, tuple[str, ...]]:
        """Each row's code (-1 if missing) and the levels. Spellings of one label are merged."""
        coded = self._coding()
        named = self.table.value_labels.get(self.name, {})
        names = [cells.label(named.get(value, value)) for value in coded.values]
        if len(set(map(cells.fold, names))) < len(set(names)):
            names = self._merge_spellings(names, coding.tally(coded.codes(), len(names)))
        levels = list(dict.fromkeys(names))
        if not as_they_come:
            levels = cells.in_order(levels, self.table.order(self.name))
        place = {name: code for code, name in enumerate(levels)}
        return coded.codes([place[name] for name in names], narrow=narrow), tuple(levels)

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
        self.notes.append(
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
        codes, levels = self.labels(narrow=True)
        chosen = []
        for value in wanted:
            place = -1 if value is None or value == "" else self.find(value, levels)
            if place is not None:
                chosen.append(place)
            elif self.find(value, everywhere := self.whole().labels()[1]) is None:
                raise InputError(
                    f"{self.title} never holds {value!r}, which `{option}` names. "
                    f"{suggestion(value, everywhere[:1000])}"
                )
        return np.isin(np.r_[: len(levels), -1], chosen)[codes]

    def truth(self) -> tuple[Array, Array]:
        """Which rows say yes (1, Y, TRUE), and which say neither yes nor no."""
        if not cells.is_text(self.cells):
            return self.cells == 1, (self.cells != 0) & (self.cells != 1)
        coded = self._coding()
        keys = [cells.fold(cells.label(value)) for value in coded.values]
        # "F" is false beside "T", but not alone or beside "M".
        words = cells.TRUTH if "t" in keys else {**cells.TRUTH, "f": None}
        said = [{True: 1, False: 0, None: -1}[words.get(key)] for key in keys]
        if -1 in said:
            parsed = numbers.parse(pa.array(keys, pa.large_string()), self.table.decimal or ".")
            said = np.select([parsed == 0, parsed == 1], [0, 1], said).tolist()
        answers = coded.codes(said, narrow=True)
        return answers == 1, answers < 0
