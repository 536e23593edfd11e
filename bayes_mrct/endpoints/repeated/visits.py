"""A table with a row for each patient and visit, such as an ADaM BDS file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import identifiers
from bayes_mrct.data.accounting import GroupCount
from bayes_mrct.data.grouping import codes_of, combined, varies_within
from bayes_mrct.data.guards.repeats import refuse_repeats
from bayes_mrct.data.imputation import likely_column
from bayes_mrct.data.rows import Rows
from bayes_mrct.data.trial import Trial
from bayes_mrct.endpoints.repeated import visit_order as order
from bayes_mrct.errors import DataWarning, InputError, listing

MOST_VISITS = 30


def with_outcomes(trial: Trial, outcome: str) -> Trial:
    """The trial without the rows of missed visits, whose outcome is blank."""
    column = trial._analysis_set.columns.column(outcome)
    if column.missing.all():
        raise InputError(f"{column.title} has no value in any of the rows used.")
    blank = column.missing
    return trial._excluding(blank, f"{column.name} is blank") if blank.any() else trial


@dataclass(frozen=True)
class Visits:
    """The rows that have an outcome, arranged by patient and visit.

    Attributes
    ----------
    patient, visit
        Each row's patient, and its place in ``names``.
    names, is_ordered
        The visits in order. If the data do not tell it, those with more patients come first.
    titles
        The visits as a sentence names them: a bare number follows its column's name.
    positions
        Each row's position in the data of the whole trial.
    unobserved
        The patients who have no outcome at any visit, as ``(region, arm)``.
    """

    rows: Rows
    outcome: Array
    patient: Array
    visit: Array
    names: tuple[str, ...]
    is_ordered: bool
    titles: tuple[str, ...]
    positions: Array
    unobserved: Array

    @classmethod
    def of(
        cls, trial: Trial, rows: Rows, outcome: str, visit: str, stated: Sequence[Any] | None
    ) -> "Visits":
        """Check the ``rows`` that were selected from :func:`with_outcomes`, and count patients."""
        every = trial.select([], repeated=True, optional=[outcome, visit])
        observed = ~trial._analysis_set.columns.is_missing(outcome)
        positions = np.flatnonzero(observed)[rows.index]
        used = np.searchsorted(every.index, positions)
        values = rows.numeric(outcome)
        everyone = _patients(every, visit)
        patient = np.unique(everyone[used], return_inverse=True)[1]

        codes, levels = rows.labels(visit)
        _refuse_other_rows(rows, outcome, visit, patient, values, stated)
        places = _order(rows, visit, stated)
        is_ordered = places is not None
        if places is None:
            places = np.argsort(-np.bincount(codes), kind="stable")
        names = tuple(levels[place] for place in places)
        unobserved = _count(rows, every, everyone, used, outcome, (trial.control, trial.treated))
        codes = np.argsort(places)[codes]
        titles = tuple(x if any(map(str.isalpha, x)) else f"{visit} {x}" for x in names)
        schedule = codes, names, is_ordered, titles
        return cls(rows, values, patient, *schedule, positions, unobserved)

    @cached_property
    def first(self) -> Array:
        """The row of each patient's first visit."""
        order = np.argsort(self.visit, kind="stable")
        return order[np.unique(self.patient[order], return_index=True)[1]]

    def when(self, weights: Array) -> str:
        """The visits that have weight, in words."""
        names = [name for name, weight in zip(self.titles, weights, strict=True) if weight]
        return f"at {names[0]}" if len(names) == 1 else f"averaged over {listing(names, most=30)}"

    def wide(self, values: Array, blank: float = 0.0) -> Array:
        """The rows' values as ``(patient, visit, ...)``."""
        table = np.full((len(self.first), len(self.names), *values.shape[1:]), blank)
        table[self.patient, self.visit] = values
        return table

    def patients(self, keep: Array | slice = slice(None)) -> Rows:
        """One row for each patient, or for some of them."""
        rows = self.rows
        first = self.first[keep]
        assert rows.treated is not None
        return Rows(
            rows.parts_at(first),
            rows.warnings,
            (),
            regions=rows.regions,
            region=rows.region[first],
            treated=rows.treated[first],
            index=self.positions[first],
            patient_key=rows.patient_key,
            counts=rows.counts,
            region_column=rows.region_column,
            unpooled=rows.unpooled[first],
            extension=rows.extension[first],
            totals=None,
        )


def _patients(rows: Rows, visit: str) -> Array:
    """A code for each row's patient."""
    if (key := rows.patient_key) is None:
        likely = [name for name in rows.names if identifiers.names_subjects(name)]
        hint = f', such as id = "{likely[0]}"' if likely else ""
        raise InputError(
            f"{rows.source} has several rows for each patient, so the trial needs `id`: the column "
            f"that identifies patients{hint}."
        )
    column = rows.identifier(key.id_column)
    column.refuse(column.missing, "missing values", "Fill them in, or leave these rows out.")
    ids = key.codes(rows)
    if key.restarts:
        # One patient who seems to move between regions never has the same visit in two of them.
        by_id = identifiers.subject_codes(column.cells)
        if not varies_within(combined([by_id, codes_of(rows, visit)]), rows.unpooled):
            ids = by_id
    assert rows.treated is not None
    for what, codes in (("regions", rows.unpooled), ("arms", rows.treated.astype(int))):
        first = np.zeros(ids.max() + 1, int)
        first[ids] = codes
        column.refuse(
            np.isin(ids, ids[first[ids] != codes]),
            f"patients who are in two {what}",
            "Correct these rows. If they are different patients, give each an id of their own.",
        )
    return ids


def _refuse_other_rows(
    rows: Rows, outcome: str, visit: str, patient: Array, values: Array, stated: Any
) -> None:
    """Refuse repeated, carried-forward and baseline rows."""
    codes, levels = rows.labels(visit)
    name = rows.resolve(visit)
    pairs = combined([patient, codes])
    if pairs.max() + 1 < len(pairs):
        flags = (x for x in rows.names if re.fullmatch(r"ANL\d\dFL", x.upper()))
        telling = [x for x in flags if varies_within(pairs, codes_of(rows, x))]
        example = f', such as where = {{ {telling[0]} = "Y" }}' if telling else ""
        remedy = f"Keep one of them with `where`{example}."
        if (copies := likely_column(rows)) and varies_within(pairs, codes_of(rows, copies)):
            remedy = (
                f'If {copies!r} numbers imputed copies, give the trial imputation = "{copies}".'
            )
        refuse_repeats(rows, visit, remedy, pairs, "patient and visit")
    if "PARAMCD" in rows and len(kinds := rows.column("PARAMCD").labels()[1]) > 1:
        raise InputError(
            f"{rows.column('PARAMCD').title} holds {listing(kinds)}. Choose one with `where`."
        )
    if (carried := order.carried_rows(rows)).any():
        rows.refuse(
            carried,
            "DTYPE",
            "values that were carried forward, which the model would take for observations",
            'The model allows for dropout itself. Leave them out with where = { DTYPE = "" }.',
        )
    baseline = order.baseline_visits(rows, codes, levels, zero=stated is None)
    baseline |= (np.bincount(codes, values != 0) == 0) & (np.bincount(codes) > 2)
    later = [x for x, early in zip(levels, baseline, strict=True) if not early]
    if (times := order.label_numbers(later)) is not None:
        later = [later[place] for place in np.argsort(times)]
    kept = order.keeping(name, later)
    remedy = (
        "Treatment cannot have acted on them; the baseline value belongs in `by_visit`. Leave them "
        "out with "
    )
    problem = f"baseline rows among the outcomes of {rows.resolve(outcome)!r}"
    rows.refuse(baseline[codes], visit, problem, f"{remedy}{kept}.")
    if (flagged := order.baseline_rows(rows)).any():
        rows.refuse(flagged, "ABLFL", problem, f'{remedy}where = {{ ABLFL = "" }}.')


def _order(rows: Rows, visit: str, stated: Sequence[Any] | None) -> Array | None:
    column = rows.column(visit)
    codes, levels = rows.labels(visit)
    if len(levels) > MOST_VISITS:
        raise InputError(
            f"{column.title} has {len(levels):,} visits, and the limit is {MOST_VISITS}. Name the "
            "column of scheduled visits, such as AVISIT, or keep fewer of them with `where`."
        )
    if len(levels) < 2:
        raise InputError(
            f"{column.title} has outcomes at one visit only, {levels[0]!r}. Check `where`, or "
            "analyse that visit as a continuous endpoint."
        )
    if stated is None:
        return order.visit_order(rows, visit, codes, levels)
    places = order.find_visits(column, levels, stated, "visits")
    kept = order.keeping(column.name, [levels[place] for place in places])
    remedy = f"Add them to `visits`, or leave them out with {kept}."
    column.refuse(~np.isin(codes, places), "visits that `visits` does not list", remedy)
    return places


def _count(
    rows: Rows, every: Rows, everyone: Array, used: Array, outcome: str, arms: Sequence[Any]
) -> Array:
    """Put the patients into ``rows.counts``, and return those who have no outcome at all."""
    assert every.treated is not None
    cell = np.zeros(everyone.max() + 1, int)
    cell[everyone] = 2 * every.region + every.treated
    listed, observed, analysed = (
        np.bincount(cell[np.unique(some)], minlength=2 * len(every.regions)).reshape(-1, 2)
        for some in (everyone, everyone[~every.is_missing(outcome)], everyone[used])
    )
    derived = {(group.region, group.arm): group.derived for group in rows.counts.groups}
    kinds = dict.fromkeys((kind for sizes in derived.values() for kind in sizes), 0)
    groups = {(group.region, group.arm): group for group in every.counts.groups}
    unobserved = listed - observed
    for (region, arm), size in np.ndenumerate(listed):
        key = every.regions[region], arms[arm]
        if size:
            group = groups.get(key, GroupCount(*key, None, None, 0, 0))
            kept = analysed[region, arm]
            dropped = (group.dropped or 0) + int(size - kept)
            groups[key] = replace(group, analysed=int(kept), dropped=dropped)
        unobserved[region, arm] += key in groups and (groups[key].without_row or 0)
    # The groups keep their order, by region and then by arm.
    keys = dict.fromkeys([*(x for x in product(every.regions, arms) if x in groups), *groups])
    counted = (replace(groups[key], derived=derived.get(key, kinds)) for key in keys)
    rows.counts = replace(rows.counts, groups=tuple(counted))
    if (lost := (listed - observed).sum(axis=1)).any():
        places = (f"{name} {n:,}" for name, n in zip(every.regions, lost, strict=True) if n)
        rows.warnings.append(
            DataWarning(
                f"{every.column(outcome).title} is blank at every visit for {lost.sum():,} of the "
                f"{listed.sum():,} patients, who are not in the analysis. By region: "
                f"{listing(places, most=20)}."
            )
        )
    return unobserved[[every.regions.index(name) for name in rows.regions]]
