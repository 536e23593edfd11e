"""The rows that one analysis can use: missing values, checks of the rows, and the counts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.accounting import GroupCount, Reasons, RowCounts
from bayes_mrct.data.analysis_set import AnalysisSet, occupied
from bayes_mrct.data.column import Column
from bayes_mrct.data.events import EventCodes
from bayes_mrct.data.guards.repeats import refuse_repeats, warn_of_repeats
from bayes_mrct.data.imputation import likely_column
from bayes_mrct.data.rows import Rows
from bayes_mrct.errors import DataWarning, InputError, listing

Gap = tuple[Column, Array]
"""A column, and a mask of the rows in which its value is missing or unknown."""


def select(
    kept: AnalysisSet,
    columns: Iterable[str],
    *,
    repeated: bool,
    optional: Iterable[str],
    outcome: EventCodes | None,
) -> Rows:
    """The rows for `Trial.select`. ``outcome`` describes a column that is a binary outcome."""
    view, options = kept.columns, kept.options
    optional = [view.resolve(name) for name in cells.as_list(optional)]
    needed = [view.column(name) for name in cells.as_list(columns)]
    if needed and outcome is None and options["absent"] == "no-event":
        raise InputError(
            'absent = "no-event" is for a binary endpoint with an `outcome` column. For this '
            'endpoint, set absent = "warn" or "error".'
        )
    used = [column.name for column in needed]
    repeats = [] if repeated else _check_repeats(kept, used)
    if used and kept.patient_key is not None and kept.arm is not None:
        kept.patient_key.refuse_copies(view, used)

    region = view.column(options["region"], keep_na=True)
    gaps = [(region, kept.region < 0)]
    if kept.arm is not None:
        gaps.append((view.column(options["arm"]), kept.arm < 0))
    if options["id"] is not None:
        needed.append(view.column(options["id"]))
    flags = [_flag_warning(column, column.blank) for column, _ in gaps]
    for column in needed:
        blank, gap = column.blank, column.missing
        if outcome is not None and column.name == view.resolve(outcome.column):
            blank, gap = blank & ~view.added, outcome.unknown(column.quietly(), view.added)
            blank &= "" not in cells.as_list(outcome.nonevents)  # Then the user has said so.
        if column.name not in optional:
            gaps.append((column, gap))
            flags.append(_flag_warning(column, blank))
    warnings = [*kept.warnings, *repeats, *filter(None, flags)]
    lost, dropped = _apply_missing(kept, gaps)
    index = np.flatnonzero(~lost)
    codes, regions = kept.region[index], kept.regions
    if dropped:
        warnings.append(_dropped_warning(kept, lost, dropped))
        codes, regions = occupied(codes, regions)
    if len(regions) < 2:
        raise InputError(
            f"{region.title} has one region only, {regions[0]!r}, in the rows used. "
            "At least two are needed: check `region`, `where` and `pooling`."
        )
    treated = None if kept.arm is None else kept.arm[index] == 1
    if treated is not None:
        warnings += _check_arms(kept, codes, regions, treated)
    counts = RowCounts(
        len(kept.table),
        len(codes),
        kept.filtered,
        kept.dropped + dropped,
        kept.table.skipped,
        added=kept.added,
        groups=_count_groups(kept, lost, repeated),
    )
    return Rows(
        view.parts_at(index) if dropped else view.parts,
        warnings,
        optional,
        regions=regions,
        region=codes,
        treated=treated,
        index=index,
        patient_key=kept.patient_key,
        counts=counts,
        region_column=region.name,
        unpooled=kept.unpooled[index],
        extension=kept.extension[index],
        totals=kept.totals,
    )


def _flag_warning(column: Column, blank: Array) -> DataWarning | None:
    if not (blank.any() and column.table.is_flag(column.name)):
        return None
    return DataWarning(
        f"{column.title} is a flag that holds only Y and blanks, so its {blank.sum():,} blank "
        "cells were read as N. If some of them are unknown, write N in the others."
    )


def _check_repeats(kept: AnalysisSet, used: list[str]) -> list[DataWarning]:
    remedy = "Keep one of them, with `where`."
    if kept.arm is None:
        remedy += " If the rows are patients, name the `arm` and its `control`."
        refuse_repeats(kept.columns, kept.options["region"], remedy, kept.unpooled, "region")
        return []
    copies = likely_column(kept.columns)
    advice = f'If {copies!r} numbers imputed copies, give the trial imputation = "{copies}".'
    if (key := kept.patient_key) is not None:
        if key.id_column.upper() != "USUBJID":
            remedy += (
                " If they are different patients, name another `id`, or give as `region` the "
                "column within which they are numbered, and join its values with `pooling`."
            )
        remedy = advice if copies else remedy
        refuse_repeats(kept.columns, key.id_column, remedy, key.codes(kept.columns))
    elif copies:
        return [DataWarning(f"Each row of {kept.table.source} counts as a patient. {advice}")]
    return warn_of_repeats(kept.columns, used, kept.unpooled, kept.arm, has_id=key is not None)


def _count_groups(kept: AnalysisSet, lost: Array, repeated: bool) -> tuple[GroupCount, ...]:
    """The subjects of each region and arm. Without an id, each row counts as one subject."""
    regions = list(dict.fromkeys([None, *kept.regions, *(region for region, _ in kept.absent)]))
    arm = np.full(len(lost), -1) if kept.arm is None else kept.arm
    group, who = 3 * (kept.region + 1) + arm + 1, None
    if repeated and kept.patient_key is not None:
        who = kept.patient_key.codes(kept.columns)

    def count(rows: Array) -> list[int]:
        chosen = np.flatnonzero(rows)
        if who is not None:
            chosen = chosen[~pd.Series(who[chosen]).duplicated().to_numpy() | (who[chosen] < 0)]
        return np.bincount(group[chosen], minlength=3 * len(regions)).tolist()

    listed, analysed, added = count(np.ones_like(lost)), count(~lost), count(kept.columns.added)
    derived = {}
    if any(name.upper() == "DTYPE" for name in kept.columns.names):
        codes, kinds = kept.columns.column("DTYPE").quietly().labels()
        derived = {kind: count(~lost & (codes == code)) for code, kind in enumerate(kinds[:20])}
    joined = kept.options["subjects"] is not None or kept.columns.added.any()
    unlisted = sum(rows for _, rows in kept.dropped)
    groups = []
    for place in (*range(1, len(regions)), 0):
        for code, name in ((0, kept.control), (1, kept.treated), (-1, None)):
            at, absent = 3 * place + code + 1, kept.absent.get((regions[place], code), 0)
            dropped = listed[at] - analysed[at] + (0 if at else unlisted)
            if listed[at] or absent or dropped:
                groups.append(
                    GroupCount(
                        regions[place],
                        name,
                        listed[at] + absent if joined else None,
                        absent + added[at] if joined else None,
                        dropped,
                        analysed[at],
                        {kind: sizes[at] for kind, sizes in derived.items() if any(sizes)},
                    )
                )
    return tuple(groups)


def _apply_missing(kept: AnalysisSet, gaps: list[Gap]) -> tuple[Array, Reasons]:
    """Refuse missing values, or mark their rows, each counted under its first column."""
    lost = np.zeros(len(kept.region), bool)
    dropped: Reasons = ()
    for place, (column, gap) in enumerate(gaps):
        if not gap.any():
            continue
        if gap.all():
            raise InputError(f"{column.title} has no value in any of the rows used.")
        if kept.options["missing"] == "error":
            hint = column.table.na_hint if place == 0 else ""
            remedy = f'Fill them in, or set missing = "drop" to leave these rows out.{hint}'
            column.refuse(gap & column.missing, "missing values", remedy)
            problem = "values that are in neither `event_values` nor `nonevent_values`"
            column.refuse(
                gap, problem, 'List them, or set missing = "drop" to leave these rows out.'
            )
        if new := int((gap & ~lost).sum()):
            state = "missing or unknown" if (gap & ~column.missing).any() else "missing"
            dropped += ((f"{column.name} is {state}", new),)
        lost |= gap
    if lost.all():
        reasons = listing(reason for reason, _ in dropped)
        raise InputError(f"Every row of {kept.table.source} has a missing value: {reasons}.")
    return lost, dropped


def _dropped_warning(kept: AnalysisSet, lost: Array, dropped: Reasons) -> DataWarning:
    places = []
    for code, name in [*enumerate(kept.regions), (-1, "no region")]:
        here = kept.region == code
        if not (lost & here).any():
            continue
        if kept.arm is None:
            places.append(name)
            continue
        arms = []
        for arm, label in ((0, kept.control), (1, kept.treated), (-1, "no arm")):
            if (cell := here & (kept.arm == arm)).any():
                arms.append(f"{label} {(lost & cell).sum():,} of {cell.sum():,}")
        places.append(f"{name} ({', '.join(arms)})")
    reasons = "; ".join(f"{reason} in {rows:,}" for reason, rows in dropped)
    holder = kept.columns.column(kept.options["region"], keep_na=True).table
    return DataWarning(
        f"Dropped {lost.sum():,} of {len(lost):,} rows ({reasons}). "
        f"By region{'' if kept.arm is None else ' and arm'}: {'; '.join(places)}."
        f"{holder.na_hint if (kept.region < 0).any() else ''}"
    )


def _check_arms(
    kept: AnalysisSet, codes: Array, regions: tuple[str, ...], treated: Array
) -> list[DataWarning]:
    present = cells.tally(2 * codes + treated, 2 * len(regions)) > 0
    present = present.reshape(-1, 2)
    if present.all():
        return []
    if not present.all(axis=1).any():
        raise InputError(
            f"No region of {kept.table.source} has rows of both {kept.control!r} and "
            f"{kept.treated!r}, so the arms cannot be compared. Check `region` and `arm`."
        )
    lone = [
        f"{name} (only {kept.control if arms[0] else kept.treated})"
        for name, arms in zip(regions, present, strict=True)
        if not arms.all()
    ]
    return [
        DataWarning(
            f"One arm only in {listing(lone, most=len(lone))}. Such a region has no data on "
            "its own treatment effect. The model average keeps it: it borrows its effect from "
            "the other regions and the prior, and has no weight in the overall effect."
        )
    ]
