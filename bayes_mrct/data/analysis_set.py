"""Which rows belong to a trial, and the region and arm of each."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, limits, regions
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.rows import Reasons
from bayes_mrct.data.table import Table
from bayes_mrct.errors import DataWarning, InputError, listing, suggestion

Exclusion = tuple[str, Array]
"""A reason, and a mask of the table's rows that it leaves out."""


class AnalysisSet:
    """A table after ``where``, the join, the choice of arms and pooling.

    ``region`` and ``arm`` (0 control, 1 treated) are codes, -1 where the value is missing.
    ``unpooled`` is ``region`` before pooling.
    """

    def __init__(
        self,
        table: Table,
        subjects: Table | None,
        options: dict[str, Any],
        exclusions: Sequence[Exclusion],
    ) -> None:
        self.table = table
        self.options = options
        self.warnings = [*table.warnings, *(subjects.warnings if subjects else [])]
        self.columns = Columns.of(table, self.warnings)
        self.filtered: Reasons = ()
        self.dropped: Reasons = ()
        self.control: str | None = None
        self.treated: str | None = None
        self.arm: Array | None = None
        self.region = np.empty(0, np.intp)

        self.id_column = options["id"] or ("USUBJID" if "USUBJID" in self.columns else None)
        where = options["where"] or {}
        # The table's own filters come first, so that rows they remove need no subject.
        later = {name: where[name] for name in where if subjects and name not in self.columns}
        self._filter({name: where[name] for name in where if name not in later})
        if subjects is not None:
            self._join(subjects)
            self._filter(later)
        if self.id_column is not None:
            self.id_column = self.columns.resolve(self.id_column)
        self._read_regions()
        if options["arm"] is not None:
            self._read_arms()
        for reason, mask in exclusions:
            self._keep(~mask[self.positions], reason)
        self._settle_regions()

    @property
    def positions(self) -> Array:
        """The kept rows' positions in the table."""
        return self.columns.parts[0][1]

    def _keep(self, mask: Array, reason: str, *, dropped: bool = False) -> None:
        if mask.all():
            return
        if not mask.any():
            earlier = "".join(f" {rows:,} were left out ({why})." for why, rows in self.filtered)
            raise InputError(f"No row of {self.table.source} is left ({reason}).{earlier}")
        counted = (reason, int((~mask).sum()))
        if dropped:
            self.dropped += (counted,)
        else:
            self.filtered += (counted,)
        self.columns = self.columns.take(mask)
        if len(self.region):
            self.region = self.region[mask]
        if self.arm is not None:
            self.arm = self.arm[mask]

    def _filter(self, where: dict[str, Any]) -> None:
        for name, values in where.items():
            wanted = cells.as_list(values)
            column = self.columns.column(name, keep_na="NA" in wanted)
            reason = f"{column.name} is not {' or '.join(map(repr, wanted))}"
            self._keep(column.is_in(wanted, "where"), reason)

    def _join(self, subjects: Table) -> None:
        if self.id_column is None:
            raise InputError(
                "`subjects` needs `id`: the column that names a subject in both tables."
            )
        people = Columns.of(subjects, self.warnings)
        refuse_repeats(people, self.id_column, "`subjects` must have one row per subject.")
        places = self.columns.match(self.id_column, people.raw(self.id_column))
        absent = places < 0
        if absent.all() or self.options["missing"] == "error":
            self.columns.refuse(
                absent,
                self.id_column,
                f"subjects who are not in {subjects.source}",
                f"Its own are like {listing(people.raw(self.id_column)[:3])}. Check `id`, or leave "
                'these rows out with `where` or missing = "drop".',
            )
        elif absent.any():
            self._keep(~absent, f"subject not in {subjects.source}", dropped=True)
            self.warnings.append(
                DataWarning(
                    f"Dropped {absent.sum():,} of the rows of {self.table.source}, whose subjects "
                    f"are not in {subjects.source}."
                )
            )
        joined = people.take(places[~absent])
        for name in (self.options["region"], self.options["arm"]):
            if name is not None and name in self.columns and name in joined:
                self._warn_of_disagreement(name, joined)
        self.columns = self.columns.beside(joined)

    def _warn_of_disagreement(self, name: str, joined: Columns) -> None:
        sides = [side.column(name, keep_na=True).labels() for side in (self.columns, joined)]
        own, theirs = (np.array([*map(cells.fold, levels), ""])[codes] for codes, levels in sides)
        if differ := int((own != theirs).sum()):
            self.warnings.append(
                DataWarning(
                    f"{self.table.source} and {joined.source} disagree on {name!r} in {differ:,} "
                    f"of the rows. The values in {self.table.source} were used."
                )
            )

    def _read_regions(self) -> None:
        column = self.columns.column(self.options["region"], keep_na=True)
        estimates = self.options["arm"] is None
        self.region, self.regions = column.labels(as_they_come=estimates)
        self._ordered = estimates or column.table.order(column.name) is not None
        regions.warn_of_missing_labels(column, self.regions)
        for code, name in enumerate(self.regions):
            if regions.is_total(name):
                self.warnings.append(
                    DataWarning(
                        f"{column.title}: {name!r} stands for the whole trial, so it was set aside "
                        "and is not analysed as a region. If it is one, rename it."
                    )
                )
                self._keep(self.region != code, f"{name!r} is a total, not a region")

    def _read_arms(self) -> None:
        column = self.columns.column(self.options["arm"])
        codes, levels = column.labels()
        shown = listing(map(repr, levels))
        if not levels:
            raise InputError(f"{column.title} is empty in every row used. Check `arm`.")
        places = {}
        for role in ("control", "treated"):
            if (wanted := self.options[role]) is not None:
                if (place := column.find(wanted, levels)) is None:
                    raise InputError(
                        f"{column.title} has no arm {wanted!r}, which is given as `{role}`. "
                        f"{suggestion(wanted, levels[:1000])}"
                    )
                places[role] = place
        if "control" not in places:
            raise InputError(f"State which arm is the `control`. {column.title} holds {shown}.")
        control = places["control"]
        if len(levels) == 1:
            raise InputError(f"{column.title} holds one arm only, {shown}; two are needed.")
        if "treated" not in places and len(levels) > 2:
            sizes = cells.tally(codes, len(levels))
            arms = listing(f"{name!r} ({size:,})" for name, size in zip(levels, sizes, strict=True))
            rarest = int(sizes.argmin())
            column.refuse(
                codes == rarest,
                f"there are {len(levels):,} arms, {arms}, of which these rows hold the smallest",
                "Name the one to compare with the control as `treated`, or correct the labels.",
            )
        treated = places.get("treated", 1 - control)
        if treated == control:
            raise InputError(f"`control` and `treated` are both {levels[control]!r}.")
        self.control, self.treated = levels[control], levels[treated]
        roles = np.full(len(levels), 2)
        roles[[control, treated]] = 0, 1
        self.arm = cells.recode(codes, roles)
        self._keep(self.arm != 2, f"{column.name} is neither {self.control!r} nor {self.treated!r}")

    def _settle_regions(self) -> None:
        column = self.columns.column(self.options["region"], keep_na=True)
        self.region, self.regions = occupied(self.region, self.regions)
        self.unpooled = self.region
        if self.options["pooling"]:
            self.region, self.regions = regions.pool(
                column, self.region, self.regions, self.options["pooling"], self._ordered
            )
        if len(self.regions) > limits.REGIONS:
            raise InputError(
                f"{column.title} has {len(self.regions):,} regions "
                f"({listing(self.regions, most=3)}); the limit is {limits.REGIONS}. "
                "Check `region`, or group them with `pooling`."
            )


def occupied(codes: Array, levels: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    """The same labels without the levels that no row has."""
    present = cells.tally(codes, len(levels)) > 0
    kept = tuple(level for level, keep in zip(levels, present, strict=True) if keep)
    return cells.recode(codes, np.cumsum(present) - 1), kept


_SUBJECT = re.compile(r"(subj(ect)?|pat(ient)?|participant|p)?[\W_]?id|subject|patient", re.I)


def warn_of_repeats(analysis_set: AnalysisSet) -> list[DataWarning]:
    """Signs of several outcomes, or of repeated subjects where there is no ``id``."""
    columns, texts = analysis_set.columns, []
    if "PARAMCD" in columns and len(codes := columns.column("PARAMCD").labels()[1]) > 1:
        texts.append(
            f"{columns.column('PARAMCD').title} holds {listing(codes)}, which were analysed "
            "together. Choose one with `where`."
        )
    names = [] if analysis_set.id_column else filter(_SUBJECT.fullmatch, columns.names)
    for column in map(columns.column, names):
        # Each region may number its subjects from 1.
        subjects = cells.distinct(column.cells)[0]
        pairs = (subjects * (len(analysis_set.unpooled) + 1) + analysis_set.unpooled)[subjects >= 0]
        if repeats := len(pairs) - len(set(pairs.tolist())):
            texts.append(
                f"{column.title} repeats an earlier value in {repeats:,} of the rows, yet each row "
                "counts as a patient. If it names subjects, give it as `id`, and keep one row per "
                "subject with `where`."
            )
    return [DataWarning(text) for text in texts]


_TELLING = ("PARAMCD", "AVISIT", "ATPT", "ANL01FL", "DTYPE", "PARAM", "VISIT")


def refuse_repeats(
    columns: Columns, name: str, remedy: str, codes: Array | None = None, what: str = "subject"
) -> None:
    """Refuse a column whose values repeat, naming the columns that tell such rows apart."""
    if codes is None:
        codes = cells.distinct(columns.column(name, keep_na=True).cells)[0]
    repeated = (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1)
    if not repeated.any():
        return
    # A sample of whole subjects is enough to see which columns vary within one.
    sampled = np.isin(codes, np.unique(codes[repeated])[:2000])
    sample, groups = columns.take(sampled), codes[sampled]
    telling = []
    for other in columns.names:
        inner, levels = cells.distinct(sample.column(other).cells)
        split = len(np.unique(groups * (len(levels) + 1) + inner + 1))
        if split > len(np.unique(groups)):
            rank = _TELLING.index(other.upper()) if other.upper() in _TELLING else len(_TELLING)
            shown = listing((repr(cells.label(level)) for level in levels), most=4)
            telling.append((rank, -split, len(levels), f"{other} ({shown})"))
    apart = (
        f"The rows differ in {'; '.join(text for *_, text in sorted(telling)[:4])}."
        if telling
        else "The rows are copies of each other."
    )
    columns.refuse(repeated, name, f"more than one row per {what}", f"{apart} {remedy}")
