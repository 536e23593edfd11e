"""The analyses that stand beside a fit, and how each is run from one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mrct.analyses.adverse_events.result import Safety
from bayes_mrct.analyses.adverse_events.run import safety
from bayes_mrct.analyses.comparators.result import Comparison
from bayes_mrct.analyses.comparators.run import compare, usual_methods
from bayes_mrct.analyses.descriptive.result import Exploration
from bayes_mrct.analyses.descriptive.run import describe
from bayes_mrct.analyses.prior_sensitivity.result import Sensitivity
from bayes_mrct.analyses.prior_sensitivity.run import sensitivity
from bayes_mrct.analyses.robust_regression.result import Robust
from bayes_mrct.analyses.robust_regression.run import robust
from bayes_mrct.analyses.shift.result import CovariateShift
from bayes_mrct.analyses.shift.run import covariate_shift
from bayes_mrct.arguments import check_call
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Consistency, Fit
from bayes_mrct.model.records import Description

#: Arguments that come from the fit, and so are no options of a plan's table.
_SUPPLIED = ("trial", "endpoint", "prior", "fit", "progress")
#: Weights by information come from an iteration, and so may differ in their last digits.
_SAME_WEIGHT = 1e-6


@dataclass(frozen=True)
class AnalysisKind:
    """A public function of a trial, and a table of a plan.

    Attributes
    ----------
    result
        The class of what it returns.
    shares
        The arguments that it takes from the fit and its consistency, unless the table states them.
    has_own_weights
        Whether its overall effect weights the regions by their patients, whatever the fit does.
    """

    title: str
    function: Callable[..., Any]
    result: type
    shares: tuple[str, ...]
    has_own_weights: bool = False


ANALYSES = {
    "compare": AnalysisKind(
        "Comparison of methods",
        compare,
        Comparison,
        ("endpoint", "prior", "fit", "margin", "retention"),
    ),
    "sensitivity": AnalysisKind(
        "Sensitivity analysis",
        sensitivity,
        Sensitivity,
        ("endpoint", "prior", "fit", "margin", "retention", "threshold"),
    ),
    "describe": AnalysisKind("Descriptive tables", describe, Exploration, ("endpoint", "fit")),
    "covariate_shift": AnalysisKind(
        "Covariate shift",
        covariate_shift,
        CovariateShift,
        ("endpoint", "seed"),
        has_own_weights=True,
    ),
    "robust": AnalysisKind(
        "Robust regional effects",
        robust,
        Robust,
        ("endpoint", "prior", "seed"),
        has_own_weights=True,
    ),
    "safety": AnalysisKind("Safety", safety, Safety, ()),
}


def run_analysis(name: str, fit: Fit, consistency: Consistency, options: Mapping[str, Any]) -> Any:
    """Run an analysis of a fit's trial, with the options of its table."""
    state = fit._state
    analysis = state.analysis
    available = {
        "endpoint": analysis.endpoint,
        "prior": analysis.prior,
        "fit": fit,
        "seed": analysis.settings.seed,
        "margin": consistency.margin,
        "threshold": consistency.threshold,
        "retention": consistency.fraction,
    }
    arguments = {key: available[key] for key in ANALYSES[name].shares}
    # With patients' rows, the primary analysis is the protocol's own and not an approximation.
    if name == "compare" and state.model.analysis_set is not None:
        arguments["methods"] = [*usual_methods(state.description), "primary"]
    return ANALYSES[name].function(analysis.trial, **arguments | dict(options))


def check_table(name: str, table: Any) -> None:
    """Refuse options that an analysis does not take."""
    check_call(f"[{name}]", ANALYSES[name].function, table, _SUPPLIED)


def check_given(given: Mapping[str, Any], fit: Fit) -> None:
    """Refuse whatever is neither an analysis's options nor its result for this fit's analysis."""
    for name, value in given.items():
        if isinstance(value, Mapping):
            check_table(name, value)
        else:
            _check_result(name, value, fit)


def _check_result(name: str, result: Any, fit: Fit) -> None:
    matches = isinstance(result, ANALYSES[name].result)
    if not matches:
        raise InputError(
            f"{name} must be the result of {name}(), or a dict of its options, not a "
            f"{type(result).__name__}."
        )
    tables = (table for table in result.tables.values() if "region" in table)
    named = {region for table in tables for region in table["region"].dropna()}
    if strange := sorted(named - {"Overall", *fit.regions}):
        raise InputError(
            f"The result given as {name} is of another trial: the fit has no region {strange[0]!r}."
        )
    state = fit._state
    if name == "safety" and result._arms != state.description.arms:
        raise InputError("The result given as safety compares other arms than the fit does.")
    theirs = getattr(result, "_description", None)
    if theirs is None:
        return
    # A saved fit keeps the wording of its own release, so its model's present one counts too.
    ours = [state.description]
    if state.make_model is not None:
        ours.append(state.model.description)
    differences = [_difference(name, theirs, each) for each in ours]
    if all(differences):
        raise InputError(
            f"The result given as {name} is of {differences[0]}. "
            f"Make it with {name}(fit.trial, fit.endpoint, fit=fit)."
        )


def _difference(name: str, theirs: Description, ours: Description) -> str | None:
    """How a result's analysis differs from the fit's. A saved fit may hold no more than this."""

    def differ(*parts: str) -> bool:
        return any(getattr(theirs, part) != getattr(ours, part) for part in parts)

    if differ("extension"):
        return "an analysis with another `extension`"
    is_descriptive = name == "describe"  # Those tables depend on no prior and no weights.
    if differ("model", "scale", "arms", "sizes") or (differ("priors") and not is_descriptive):
        return "other data, another endpoint or another prior"
    our_weights = dict(zip(ours.regions, ours.shares, strict=True))
    gaps = np.subtract(theirs.shares, [our_weights[region] for region in theirs.regions])
    if np.abs(gaps).max() > _SAME_WEIGHT and not is_descriptive:
        return "an analysis with other weights"
    return None
