"""A fit's tables, and its form as JSON."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arguments import check_choice, check_integer, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.fitting import borrowing, extension
from bayes_mrct.fitting.checks import checks_table
from bayes_mrct.fitting.consistency import Consistency
from bayes_mrct.fitting.state import State
from bayes_mrct.model.results import rank_partitions
from bayes_mrct.posterior import EffectScale, Marginals
from bayes_mrct.posterior.measures import sharing
from bayes_mrct.tables import jsonable

RESULTS_FORMAT = 1
_MOST_PARTITIONS_IN_JSON = 1000


def check_view(level: float, scale: str) -> None:
    """Refuse a level or a scale that does not exist."""
    check_number("level", level, 0, 1)
    check_choice("scale", scale, ("reported", "model"))


def benefit_columns(marginals: Marginals, scale: EffectScale) -> dict[str, Array]:
    """The probability of beating no effect and, if there are margins, of meeting them."""
    return {claim.words.column: claim.probability(marginals) for claim in scale.claims}


def effect_columns(
    centre: Array, spread: Array, limits: Array, scale: EffectScale | None, names: tuple[str, str]
) -> dict[str, Array]:
    """Columns on the reported scale or, without ``scale``, on the model's under ``names``."""
    if scale is None:
        return {names[0]: centre, names[1]: spread, "lower": limits[0], "upper": limits[1]}
    lower, upper = scale.report(limits)
    return {"estimate": scale.report(centre), "lower": lower, "upper": upper}


def _by_region(state: State, columns: dict[str, Array]) -> pd.DataFrame:
    index = pd.Index(["Overall", *state.description.regions], name="region")
    return pd.DataFrame({"n": state.description.patients, **columns}, index=index, copy=True)


def effects_table(state: State, level: float, scale: str) -> pd.DataFrame:
    """The overall and the regional effects."""
    check_view(level, scale)
    marginals, own = state.marginals, state.description.scale
    limits = state.limits if level == 0.95 else marginals.interval(level)
    reported = own if scale == "reported" else None
    columns = effect_columns(marginals.mean(), marginals.sd(), limits, reported, ("mean", "sd"))
    columns |= benefit_columns(marginals, own)
    if scale == "model":
        for name, values in state.average.diagnostics.get("regions", {}).items():
            columns[name] = np.array([np.nan, *values], dtype=float)
    return _by_region(state, columns)


def observed_table(state: State, level: float, scale: str) -> pd.DataFrame:
    """The observed (unpooled) estimates, with Wald limits."""
    check_view(level, scale)
    estimate, se = state.observed.estimate, state.observed.se
    limits = estimate + np.array([[-1], [1]]) * special.ndtri((1 + level) / 2) * se
    reported = state.description.scale if scale == "reported" else None
    return _by_region(state, effect_columns(estimate, se, limits, reported, ("estimate", "se")))


def covariates_table(state: State, level: float, scale: str) -> pd.DataFrame:
    """The covariates' effects."""
    check_view(level, scale)
    shared, names = state.average.shared, state.description.covariates
    reported = state.description.scale if scale == "reported" else None
    columns = effect_columns(
        shared.mean(), shared.sd(), shared.interval(level), reported, ("mean", "sd")
    )
    kept = {name: values[: len(names)] for name, values in columns.items()}
    return pd.DataFrame(kept, index=pd.Index(names, name="covariate"))


def partitions_table(state: State, top: int | None) -> pd.DataFrame:
    """The partitions, most probable first."""
    if top is not None:
        check_integer("top", top, 1)
    average = state.average
    figures = average.log_prior, average.log_evidence, average.probability
    return rank_partitions(state.description.regions, average.labels, figures, top)


def sharing_table(state: State) -> pd.DataFrame:
    """The probability that each pair of regions has one effect."""
    regions = state.description.regions
    matrix = sharing(state.average.labels, state.average.probability)
    return pd.DataFrame(matrix, pd.Index(regions, name="region"), list(regions))


def results_dict(state: State, consistency: Consistency, sentence: str) -> dict[str, Any]:
    """The content of ``results.json``, with effects on the model's scale."""
    description, average = state.description, state.average
    effects = effects_table(state, 0.95, "model").reset_index(names="name").to_dict("records")
    for row, estimate, se in zip(effects, state.observed.estimate, state.observed.se, strict=True):
        row["observed"] = {"estimate": estimate, "se": se}
    unwanted = ("name", *average.diagnostics.get("regions", {}))
    prior, posterior, log_bayes_factor = state.common_effect
    partitions = partitions_table(state, _MOST_PARTITIONS_IN_JSON).drop(columns="n_blocks")
    covariates = covariates_table(state, 0.95, "model").reset_index(names="name")
    borrowed = None
    if state.predictions is not None:
        table = borrowing.table(state, consistency.margin)
        borrowed = table.reset_index(names="name").to_dict("records")
    results = {
        "format_version": RESULTS_FORMAT,
        "measure": description.scale.measure,
        "better": description.scale.better,
        "noninferiority": description.scale.noninferiority,
        "equivalence": description.scale.equivalence,
        "sentence": sentence,
        "warnings": [*state.warnings, *consistency.warnings],
        "model": description.model,
        "priors": description.priors,
        "inference": {
            "method": average.method,
            "account": average.account,
            "diagnostics": average.diagnostics,
        },
        "provenance": state.provenance,
        "weights": dict(zip(description.regions, description.shares, strict=True)),
        "checks": checks_table(state.checks).reset_index().to_dict("records"),
        "overall": {key: value for key, value in effects[0].items() if key not in unwanted},
        "regions": effects[1:],
        "covariates": covariates.to_dict("records"),
        "common_effect": {
            "prior": prior,
            "probability": posterior,
            "log_bayes_factor": log_bayes_factor,
        },
        "sharing": sharing_table(state).to_numpy(),
        "partitions": partitions.to_dict("records"),
        "consistency": consistency.to_dict(),
        "borrowing": borrowed,
        **state.details.sections,
        **extension.section(description),
    }
    return dict(jsonable(results))
