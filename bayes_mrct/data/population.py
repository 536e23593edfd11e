"""The subjects of a trial who were at risk of an adverse event, whatever their outcomes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.guards.absent import subject_level_name
from bayes_mrct.data.patient_key import PatientKey
from bayes_mrct.data.trial import Trial
from bayes_mrct.errors import DataWarning, InputError

#: ADaM's flags for the populations of efficacy analyses, which do not limit the safety population.
_EFFICACY_FLAG = re.compile(r"(M?FAS|M?ITT|PPROT|PPS?|EFF|EVAL|RAND|ENRL|COMPL|COMP\d+)FL", re.I)
_SAFETY_FLAG, _ACTUAL_ARM = "SAFFL", "TRT01A"


@dataclass(frozen=True)
class Population:
    """One row for each subject.

    Attributes
    ----------
    cells
        Each subject's ``country`` (the label before pooling), ``region`` and ``extension``.
    known
        Every subject that the trial's files list, in any arm or population.
    account
        Who these subjects are, in a sentence.
    """

    people: Columns
    key: PatientKey
    cells: pd.DataFrame
    treated: Array
    regions: tuple[str, ...]
    known: Columns
    account: str


def safety_population(trial: Trial, where: Mapping[str, Any], arm: str | None) -> Population:
    """The subjects of the two arms who pass those filters of ``where`` that describe subjects."""
    kept = trial._analysis_set
    if kept.arm is None or (key := kept.patient_key) is None:
        raise InputError(
            "The safety tables need a trial with a row for each patient. Name its `arm`, and as "
            "`id` the column that identifies a subject in both files."
        )
    every = Columns.of(kept.table, [])
    listed = every if trial._subjects is None else Columns.of(trial._subjects, [])
    filters = {name: values for name, values in where.items() if name in listed}
    if trial._subjects is None:
        own = kept.options["where"] or {}
    else:
        own = {
            name: values
            for name, values in (kept.options["where"] or {}).items()
            if name in listed and not _EFFICACY_FLAG.fullmatch(name)
        }
    filters = own | filters
    if _SAFETY_FLAG in listed and _SAFETY_FLAG not in map(str.upper, filters):
        filters[_SAFETY_FLAG] = "Y"
    chosen = _at_risk(trial, every, listed, filters, arm)
    found = chosen._analysis_set
    assert found.arm is not None

    ids = found.columns.identifier(key.id_column)
    ids.refuse(ids.missing & (found.arm >= 0), "subjects without an id", "Fill them in.")
    keep = ~pd.Series(key.codes(found.columns)).duplicated().to_numpy()
    keep &= found.arm >= 0
    for exclusion in trial._exclusions:
        gone = every.take(exclusion.positions[exclusion.positions < len(every)])
        keep &= key.match(found.columns, gone) < 0
        if exclusion.region in found.regions:
            keep &= found.region != found.regions.index(exclusion.region)
    region = found.columns.column(found.options["region"], keep_na=True)
    region.refuse(keep & (found.region < 0), "subjects without a region", "Fill them in.")
    people = Columns(found.columns.parts_at(keep), list(found.warnings))
    codes, countries = region.quietly().labels()
    labels = {
        "country": np.array(countries, object)[codes[keep]],
        "region": np.array(found.regions, object)[found.region[keep]],
        "extension": found.extension[keep],
    }
    if arm is None:
        _warn_of_other_treatment(people, found.options["arm"])
    account = f"the {len(people):,} subjects of {found.table.source} in the two arms of the column "
    account += found.options["arm"] + f", with {chosen._selection}" * bool(filters)
    present = [name for name in (*trial.regions, *found.regions) if name in set(labels["region"])]
    regions = tuple(dict.fromkeys(present))
    treated = found.arm[keep] == 1
    return Population(people, key, pd.DataFrame(labels), treated, regions, listed, account)


def _at_risk(
    trial: Trial, every: Columns, listed: Columns, filters: dict[str, Any], arm: str | None
) -> Trial:
    """A trial of the subject-level table or, if that lacks a needed column, of the joined rows."""
    options = trial.options
    key = trial._analysis_set.patient_key
    assert key is not None
    options |= {"where": filters, "arm": arm or options["arm"], "absent": "warn"}
    if options["treated"] is None:
        options["treated"] = trial.treated
    if trial._subjects is not None:
        home = key.match(every, listed)
        names = {x: subject_level_name(options[x], every, home, listed) for x in ("region", "arm")}
        if all(names.values()) and all(name in listed for name in options["extension"] or {}):
            options |= names | {"imputation": None}
            return object.__new__(Trial)._set(trial._subjects, None, options, ())
    return object.__new__(Trial)._set(trial._analysis_set.table, trial._subjects, options, ())


def _warn_of_other_treatment(people: Columns, planned: str) -> None:
    if _ACTUAL_ARM not in people or not re.fullmatch(r"TRT(01)?P|ARM", planned, re.I):
        return
    first, second = (people.raw(name) for name in (planned, _ACTUAL_ARM))
    pairs = zip(first, second, strict=True)
    if differ := sum(cells.fold(str(one)) != cells.fold(str(other)) for one, other in pairs):
        people.warnings.append(
            DataWarning(
                f"The safety tables group subjects by {planned}, but {_ACTUAL_ARM} shows that "
                f"{differ:,} of them received another treatment. To count them as treated, set "
                f'arm = "{_ACTUAL_ARM}" for the safety tables.'
            )
        )
