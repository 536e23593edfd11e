"""Times to an event as one number for each patient: pseudo-observations of the restricted mean."""

import math

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.estimators.kaplan_meier import known_until, pseudo_observations, restricted_mean
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.records import PatientOutcomes
from bayes_mrct.model.regression import Reading, margin_as_difference

#: An arm of a region that has fewer patients than this does not set the default horizon.
_LEAST_FOR_HORIZON = 20


def pseudo_values(
    reading: Reading, column: str, time: Array, event: Array, horizon: float | None
) -> PatientOutcomes:
    """Pseudo-observations within each region and arm, whose censoring may well differ.

    A hazard ratio margin becomes the difference that it would make to the control arm's curve.
    """
    rows = reading.rows
    design = reading.design
    used = reading.compared
    sizes = design.totals().ravel()
    cells = design.rows_by_cell()
    reach = np.array(
        [known_until(time[cell[used[cell]]], event[cell[used[cell]]]) for cell in cells]
    )
    control = used & ~design.treated
    treated = used & design.treated
    longest = min(
        time[used].max(), *(known_until(time[arm], event[arm]) for arm in (control, treated))
    )
    if horizon is None:
        horizon = float(reach[sizes >= _LEAST_FOR_HORIZON].min(initial=longest))
    elif horizon > longest:
        raise InputError(
            f"The horizon, {horizon:g}, is past the follow-up in {column!r}, which covers "
            f"both arms only to {longest:g}. Give a horizon within it, in that column's units."
        )
    if not (used & event & (time < horizon)).any():
        raise InputError(f"There is no event before the horizon, {horizon:g}. Give a later one.")
    if short := [
        f"{rows.regions[cell // 2]} ({reading.arms[cell % 2]}, to {reach[cell]:g})"
        for cell in np.flatnonzero(reach < horizon)
    ]:
        rows.warnings.append(
            DataWarning(
                f"The horizon, {horizon:g}, is past the follow-up in {listing(short)}. Survival "
                "after that is unknown there, so the curve's last value is carried forward and "
                "the effect may be far out. Prefer an earlier horizon."
            )
        )
    values = pseudo_observations_by_cell(design, time, event, horizon)
    null = reading.scale.null
    is_ratio = reading.scale.is_ratio
    if null and is_ratio:
        curve = (time[control], event[control], horizon)
        at_margin = restricted_mean(*curve, math.exp(reading.scale.null))
        null = margin_as_difference(at_margin - restricted_mean(*curve), "survival")
    measure = f"difference in restricted mean survival time to {horizon:g}"
    row = np.arange(len(time))
    sign = -reading.scale.sign if is_ratio else reading.scale.sign
    return PatientOutcomes(rows, design, values, row, measure, sign, null, horizon)


def pseudo_observations_by_cell(design: Design, time: Array, event: Array, horizon: float) -> Array:
    """Each patient's pseudo-observation, from the curve of their own region and arm."""
    values = np.empty(len(time))
    for rows in filter(len, design.rows_by_cell()):
        values[rows] = pseudo_observations(time[rows], event[rows], horizon)
    return values
