"""Which rows belong to a trial, and the region and arm of each."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, identifiers, limits, regions
from bayes_mrct.data.accounting import Reasons
from bayes_mrct.data.columns import ADDED, Columns
from bayes_mrct.data.extension import find_extension
from bayes_mrct.data.guards.absent import Absent, find_absent, with_added_rows
from bayes_mrct.data.guards.repeats import refuse_repeats
from bayes_mrct.data.patient_key import PatientKey
from bayes_mrct.data.table import Table
from bayes_mrct.errors import DataWarning, InputError, listing, suggestion


class Exclusion(NamedTuple):
    """The positions of some rows that are left out, why, and the region if they are a whole one."""

    reason: str
    positions: Array
    region: str | None


class AnalysisSet:
    """A table after ``where``, the join, the choice of arms and pooling.

    ``region`` and ``arm`` (0 control, 1 treated) are codes, -1 where the value is missing.
    ``unpooled`` is ``region`` before pooling. ``absent`` counts the subjects who have no row, by
    the name of their region and the code of their arm, unless rows were ``added`` for them.
    ``extension`` marks the rows of an extension cohort. ``patient_key`` is None without an id.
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
        self.totals: Columns | None = None
        self.absent: Counter[tuple[str | None, int]] = Counter()
        self.added = 0

        self.id_column = options["id"] or ("USUBJID" if "USUBJID" in self.columns else None)
        where = options["where"] or {}
        if self.id_column is not None and self.id_column in self.columns:
            self.columns.identifier(self.id_column)
        # The table's own filters come first, so that rows they remove need no subject.
        later = {name: where[name] for name in where if subjects and name not in self.columns}
        self._filter({name: where[name] for name in where if name not in later})
        self.patient_key = None
        if self.id_column is not None:
            whole = Columns.of(table, [])
            self.patient_key = PatientKey(
                self.id_column,
                options["region"],
                options["arm"],
                evidence=[whole] if len(self.columns) == len(table) else [whole, self.columns],
                subjects=None if subjects is None else Columns.of(subjects, []),
            )
        absent = None
        if subjects is not None:
            absent = self._join(subjects)
            self._filter(later)
        elif options["absent"] != "warn" and ADDED not in table.names:
            raise InputError("`absent` needs `subjects`, the table that lists all subjects.")
        if absent is not None and options["absent"] == "no-event":
            self.columns, self.added = with_added_rows(self.columns, absent), len(absent.positions)
        if self.id_column is not None:
            self.id_column = self.columns.resolve(self.id_column)
        self._read_regions()
        if options["arm"] is not None:
            self._read_arms()
        for exclusion in exclusions:
            self._keep(~np.isin(self.positions, exclusion.positions), exclusion.reason)
        self._settle_regions()
        self.extension = find_extension(self.columns, self.patient_key, options, bool(exclusions))
        if absent is not None and not self.added:
            self._report_absent(absent, {exclusion.region for exclusion in exclusions} - {None})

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
            if column.is_private:
                reason = f"{column.name} is not one of the {len(wanted):,} that `where` lists"
            self._keep(column.is_in(wanted, "where"), reason)

    def _join(self, subjects: Table) -> Absent | None:
        """Add the columns of the subject-level table, and return its subjects who have no row."""
        if (key := self.patient_key) is None:
            raise InputError(
                "`subjects` needs `id`: the column that names a subject in both tables."
            )
        people = Columns.of(subjects, self.warnings)
        remedy = "`subjects` must have one row per subject."
        refuse_repeats(people, key.id_column, remedy, key.codes(people))
        ids = people.raw(key.id_column)
        places = key.match(self.columns, people)
        unlisted = places < 0
        if unlisted.all() or self.options["missing"] == "error":
            own = self.columns.take(unlisted).raw(key.id_column)
            self.columns.refuse(
                unlisted,
                self.id_column,
                f"subjects who are not in {subjects.source}",
                f"The ids have the form {identifiers.pattern(own)} "
                f"here, and {identifiers.pattern(ids)} there. Check `id`, or leave these rows out "
                'with `where` or missing = "drop".',
            )
        elif unlisted.any():
            self._keep(~unlisted, f"subject not in {subjects.source}", dropped=True)
            self.warnings.append(
                DataWarning(
                    f"Dropped {unlisted.sum():,} of the rows of {self.table.source}, whose "
                    f"subjects are not in {subjects.source}."
                )
            )
        joined = people.take(places[~unlisted])
        for name in (self.options["region"], self.options["arm"]):
            if name is not None and name in self.columns and name in joined:
                self._warn_of_disagreement(name, joined)
        self.columns = self.columns.beside(joined)
        if self.options["arm"] is None:
            return None
        every = Columns.of(self.table, [])
        return find_absent(every, people, places[~unlisted], key, self.options)

    def _report_absent(self, absent: Absent, left_out: set[str | None]) -> None:
        """Count the absent subjects of the two arms by region, and warn of them or refuse them."""
        labels = (absent.labels[self.options[role]] for role in ("region", "arm"))
        for (region, arm), size in Counter(zip(*labels, strict=True)).items():
            code = -1 if arm is None else self._arm_codes.get(cells.fold(arm), 2)
            if code != 2 and (name := self.pool_of(region)) not in left_out:
                self.absent[name, code] += size
        if not self.absent:
            return
        arms = {0: self.control, 1: self.treated, -1: "unknown arm"}
        places = "; ".join(
            f"{region or 'unknown region'}, {arms[arm]} {size:,}"
            for (region, arm), size in sorted(self.absent.items(), key=lambda x: str(x[0]))
        )
        text = (
            f"{self.absent.total():,} subjects of {self.options['subjects']} have no row to "
            f"analyse in {self.table.source}. By region and arm: {places}. Leaving them out may "
            "bias the result. Add their rows, or choose the population with `where`. For a binary "
            "outcome, "
            'absent = "no-event" counts them as non-events.'
        )
        if self.options["absent"] == "error":
            raise InputError(text)
        self.warnings.append(DataWarning(text))

    def pool_of(self, label: str | None) -> str | None:
        """The region to which a label belongs, even if no row has that label."""
        if label is None:
            return None
        column = self.columns.column(self.options["region"], keep_na=True)
        for name, members in (self.options["pooling"] or {}).items():
            if any(column.find(member, (label,)) == 0 for member in members):
                return name
        place = cells.find(label, self.regions)
        return label if place is None else self.regions[place]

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
        if whole := [at for at, name in enumerate(self.regions) if regions.is_whole_trial(name)]:
            self.totals = self.columns.take(np.isin(self.region, whole))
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
        places: dict[str, list[int]] = {}
        for role in ("control", "treated"):
            for wanted in [] if self.options[role] is None else cells.as_list(self.options[role]):
                if (place := column.find(wanted, levels)) is None:
                    raise InputError(
                        f"{column.title} has no arm {wanted!r}, which is given as `{role}`. "
                        f"{suggestion(wanted, levels[:1000])}"
                    )
                places.setdefault(role, []).append(place)
        if "control" not in places:
            raise InputError(f"State which arm is the `control`. {column.title} holds {shown}.")
        (control,) = places["control"]
        if len(levels) == 1:
            raise InputError(f"{column.title} holds one arm only, {shown}; two are needed.")
        if "treated" not in places and len(levels) > 2:
            sizes = cells.tally(codes, len(levels))
            arms = listing(f"{name!r} ({size:,})" for name, size in zip(levels, sizes, strict=True))
            rarest = int(sizes.argmin())
            column.refuse(
                codes == rarest,
                f"there are {len(levels):,} arms, {arms}, of which these rows hold the smallest",
                "Name the arm to compare with the control as `treated`, or list several to merge "
                "them, or correct the labels.",
            )
        treated = list(dict.fromkeys(places.get("treated", [1 - control])))
        if control in treated:
            raise InputError(f"`control` and `treated` are both {levels[control]!r}.")
        self.control, self.treated = levels[control], " + ".join(levels[at] for at in treated)
        roles = np.full(len(levels), 2)
        roles[control], roles[treated] = 0, 1
        self.arm = cells.recode(codes, roles)
        self._arm_codes = dict(zip(map(cells.fold, levels), roles.tolist(), strict=True))
        compared = [levels[at] for at in (control, *treated)]
        self._keep(self.arm != 2, f"{column.name} is neither {' nor '.join(map(repr, compared))}")
        if self.totals is not None:
            both = self.totals.column(column.name).holds_any(compared)
            self.totals = self.totals.take(both) if both.any() else None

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
                f"{column.title} has {len(self.regions):,} regions; the limit is {limits.REGIONS}. "
                "Check `region`, or group them with `pooling`."
            )


def occupied(codes: Array, levels: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    """The same labels without the levels that no row has."""
    present = cells.tally(codes, len(levels)) > 0
    kept = tuple(level for level, keep in zip(levels, present, strict=True) if keep)
    return cells.recode(codes, np.cumsum(present) - 1), kept
