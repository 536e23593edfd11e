"""One column at chosen rows, read as numbers or as labels."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, identifiers, numbers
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
    fills_flag: bool = True

    @cached_property
    def cells(self) -> Cells:
        """The numbers or the trimmed text. In a flag that holds only Y, a blank is N."""
        values = self.table.cells(self.name, keep_na=self.keep_na)
        if self.positions is not self.table.all_rows:
            values = values.take(self.positions)
        return values.fill_null("N") if self._is_filled else values

    @cached_property
    def _is_filled(self) -> bool:
        return self.fills_flag and self.table.is_flag(self.name)

    @cached_property
    def missing(self) -> Array:
        """Which rows hold no value."""
        return cells.missing(self.cells)

    @property
    def blank(self) -> Array:
        """Which cells are empty in the file, even if that has a meaning, as it has in a flag."""
        return replace(self, fills_flag=False).missing if self._is_filled else self.missing

    @property
    def is_private(self) -> bool:
        """Whether the column identifies subjects, so that no message may quote it."""
        return self.name in self.table.private or identifiers.names_subjects(self.name)

    def quietly(self) -> "Column":
        """The same column, with its warnings discarded."""
        quiet = copy.copy(self)
        quiet.warnings = []
        return quiet

    @cached_property
    def quiet_labels(self) -> tuple[Array, tuple[str, ...]]:
        """The result of :meth:`labels`, without its warnings."""
        return self.quietly().labels()

    @property
    def title(self) -> str:
        """The file and the column, to begin a message."""
        return f"{self.table.source}, column {self.name!r}"

    def whole(self) -> "Column":
        """The same column in every row of its table, with its warnings discarded."""
        return replace(self, positions=self.table.all_rows, warnings=[])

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
        found = f" (found {listing(shown, most=5)})" if shown and not self.is_private else ""
        rows = self.table.name_rows(places)
        raise InputError(f"{self.title}, {rows}: {problem.rstrip('.')}{found}. {remedy}".strip())

    def numbers(self) -> Array:
        """The values as floats, NaN where missing. Text and infinities are refused."""
        values = self._parse(self.cells) if cells.is_text(self.cells) else self.cells.astype(float)
        if not np.isfinite(values).all():
            self.refuse(np.isinf(values), "infinite values", "Correct them, or leave them blank.")
            if (text := np.isnan(values) & ~self.missing).any():
                remedy = "Replace it by a number, or leave the cell blank if the value is unknown."
                if cells.DATE.match(self.cells[int(text.argmax())].as_py()):
                    remedy = "These are dates. Give a duration, such as days since randomisation."
                self.refuse(text, "text where a number is needed", remedy)
        return values

    def quantities(self) -> Array:
        """The values of a measurement, with a warning if any looks like a code such as -999."""
        values = self.numbers()
        if (merged := self.table.merged.get(self.name)) is not None:
            problem = "one number in a cell that is merged over several rows"
            self.refuse(merged[self.positions], problem, "Give each row its own number.")
        for code, text in self.table.value_labels.get(self.name, {}).items():
            if cells.means_unknown(text) and (count := np.count_nonzero(values == code)):
                self.warnings.append(
                    DataWarning(
                        f"{self.title}: {cells.label(code)} is labelled {text!r}, but it was "
                        f"analysed as a number in {count:,} rows. If it is a code for a missing "
                        "value, leave those cells blank."
                    )
                )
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
        shown = "" if self.is_private else f": {listing(merged)}"
        self.warnings.append(
            DataWarning(
                f"{self.title} has labels that differ only in case or spaces. Each set was read as "
                f"one label{shown}. If they are meant to differ, rename them."
            )
        )
        return [chosen[cells.fold(name)] for name in names]

    def find(self, wanted: Any, levels: tuple[str, ...]) -> int | None:
        """The place among this column's levels of a label, or of the code that stands for it."""
        place = cells.find(wanted, levels)
        named = self.table.value_labels.get(self.name, {})
        if place is None:
            codes = [
                text for code, text in named.items() if cells.label(code) == cells.label(wanted)
            ]
            return cells.find(codes[0], levels) if codes else None
        return place

    def _matches(self, wanted: list[Any]) -> tuple[Array, list[Any]]:
        """Which rows hold one of the values, and the values that none of them holds."""
        codes, levels = self.labels()
        blank = [value is None or value == "" for value in wanted]
        places = {at: self.find(x, levels) for at, x in enumerate(wanted) if not blank[at]}
        found = np.isin(codes, [place for place in places.values() if place is not None])
        unseen = [wanted[at] for at, place in places.items() if place is None]
        return found | self.blank if any(blank) else found, unseen

    def holds_any(self, wanted: list[Any]) -> Array:
        """Which rows hold one of the values. "" stands for a blank cell."""
        return self.quietly()._matches(wanted)[0]

    def is_in(self, wanted: list[Any], option: str) -> Array:
        """The same, but a value that occurs nowhere in the table is refused."""
        found, unseen = self._matches(wanted)
        everywhere = self.whole().labels()[1] if unseen else ()
        for value in unseen:
            if self.find(value, everywhere) is None:
                hint = "" if self.is_private else suggestion(value, everywhere[:1000])
                raise InputError(
                    f"{self.title} never holds {value!r}, which is given in `{option}`. {hint}"
                )
        return found

    def _labelled_truth(self) -> tuple[Array, Array] | None:
        """The same as `truth` for codes that are labelled yes and no, such as 0 for "Yes"."""
        named = self.table.value_labels.get(self.name, {})
        words = {code: cells.fold(text) for code, text in named.items()}
        if not {"yes", "no", "true", "false", "y", "n"} & set(words.values()):
            return None
        codes, values = cells.distinct(self.cells)
        said = [cells.TRUTH.get(words.get(value, "")) for value in values]
        # A 0 or 1 without a label keeps its meaning, unless a label has taken that meaning.
        taken = {cells.TRUTH.get(word) for word in words.values()}
        for at, value in enumerate(values):
            if said[at] is None and value in (0, 1) and bool(value) not in taken:
                said[at] = bool(value)
        answers = cells.recode(codes, [-1 if one is None else int(one) for one in said])
        return answers == 1, answers < 0

    def truth(self) -> tuple[Array, Array]:
        """Which rows say yes (1, Y, TRUE), and which say neither yes nor no."""
        if (labelled := self._labelled_truth()) is not None:
            return labelled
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
