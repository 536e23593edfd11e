"""The observed effect of all the regions but one, under the estimand of the regions' own."""

from contextlib import suppress

import numpy as np

from bayes_mrct.errors import ConvergenceError, InputError
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.fitting.state import State


def observed_rest(state: State, code: int) -> tuple[float, float]:
    """The other regions' common effect and its standard error, which is taken as normal."""
    if state.stored and (rests := state.stored.rests) is not None:
        return float(rests.estimate[code]), float(rests.se[code])
    estimate = np.delete(state.observed.estimate[1:], code)
    se = np.delete(state.observed.se[1:], code)
    if len(estimate) == 1:
        return float(estimate[0]), float(se[0])
    effects = None
    if state.make_model is not None:
        # Imputed copies without ids have patients' rows, but no subgroups.
        with suppress(InputError, ConvergenceError):
            effects = _fitted_without(state, code)
    if effects is None:
        effects = fixed.inverse_variance(estimate, se).effects
    return float(effects.estimate[0]), float(effects.se[0])


def observed_rests(state: State) -> Estimated:
    """The same for each region in turn."""
    rows = [observed_rest(state, code) for code in range(len(state.shares))]
    return Estimated(*np.array(rows).T)


def _fitted_without(state: State, code: int) -> Estimated | None:
    model = state.model
    if model.family.classical_has_other_estimand:
        # The weights have no part in an observed effect, and may all be on the region left out.
        analysis = state.analysis.with_settings(weights="patients")
        return analysis.without(state.description.regions[code]).own_model().observed
    if model.analysis_set is not None:
        return model.classical.subgroup(model.analysis_set.design.region != code).effects
    regional = model.classical.fixed_effects
    kept = np.arange(len(state.shares)) != code
    covariance = regional.covariance[np.ix_(kept, kept)]
    return fixed.generalised(regional.regions[0][kept], covariance).effects
