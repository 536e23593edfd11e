"""What a joint fit reports beside the hazard ratios: its tables and its sections of JSON."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.data import JointModel
from bayes_mrct.endpoints.joint.inference import JointAverage
from bayes_mrct.endpoints.joint.inference.pairs import Pairs
from bayes_mrct.endpoints.joint.marker_effects import MarkerEffects, summary_columns
from bayes_mrct.endpoints.joint.presentation import present_joint
from bayes_mrct.endpoints.joint.trajectories import marker_trajectories
from bayes_mrct.endpoints.joint.visits import visit_shares
from bayes_mrct.endpoints.survival.curves import survival_curves
from bayes_mrct.inference import Variables
from bayes_mrct.model.results import EndpointResults, Shown, rank_partitions
from bayes_mrct.partitions import blocks_of
from bayes_mrct.posterior import Marginals
from bayes_mrct.tables import jsonable

_MOST_LISTED = 1000


def joint_results(model: JointModel, average: JointAverage, draws: Variables) -> EndpointResults:
    """The association and the marker: from the mixture itself, or from the draws after NUTS."""
    visits = model.data.visits
    marker = model.data.marker
    coords = model.coords
    grid = average.posterior.pairs
    effects, association = _posterior(model, average, draws)
    last = float(visits.time.max())
    times = np.array(marker.visits or (*marker.knots, last))
    tables = {
        "association": pd.DataFrame(
            {"random_effect": coords["random_effect"], **summary_columns(association)}
        ),
        "marker_effects": effects.by_term(coords["term"]),
        "marker_parameters": _parameters_table(model, draws),
        "marker_difference": effects.over_time(times, last),
        "marker_consistency": effects.consistency(times, marker.margin),
        "marker_trajectories": marker_trajectories(model, draws),
        "marker_partitions": _partitions_table(model, grid),
        "partition_pairs": _pairs_table(model, grid),
        "survival_curves": survival_curves(
            model.description,
            model.data.design,
            model.data.grid.recorded,
            model.data.grid.cuts,
            draws,
            _frailty_sd(draws),
        ),
    }
    overall = np.einsum("drt,r->dt", draws["marker_effect"], effects.shares)
    return EndpointResults(
        variables={"overall_marker_effect": overall}, tables=tables, show=partial(_show, model)
    )


def _show(model: JointModel, results: EndpointResults) -> Shown:
    tables = results.tables
    marker = model.data.marker
    difference = tables["marker_difference"]
    # The fine grid holds the chosen times, of which the last is by default its own end.
    is_chosen = difference["time"].isin(marker.visits or marker.knots)
    if not marker.visits:
        is_chosen |= difference["time"] == difference.groupby("region")["time"].transform("max")
    listed = {
        "partitions": tables["marker_partitions"].drop(columns="n_blocks").head(_MOST_LISTED),
        "pairs": tables["partition_pairs"],
        "effects": tables["marker_effects"],
        "parameters": tables["marker_parameters"],
        "difference": difference[is_chosen],
        "consistency": tables["marker_consistency"],
    }
    sections: dict[str, Any] = {
        "association": tables["association"].to_dict("records"),
        "marker": {
            "name": marker.value,
            **model.data.source,
            "visits_used": len(model.data.visits.time),
            "margin": marker.margin,
            **{name: table.to_dict("records") for name, table in listed.items()},
        },
    }
    return Shown(present_joint(tables, sections["marker"]), jsonable(sections))


def _posterior(
    model: JointModel, average: JointAverage, draws: Variables
) -> tuple[MarkerEffects, Marginals]:
    """The marker's effects, and the association."""
    fixed = (
        model.description.regions,
        model.population_shares(visit_shares(model.data.visits, model.data.design)),
        model.data.visits.knots,
    )
    if average.method == "nuts":
        weights = np.full(len(draws["effect"]), 1 / len(draws["effect"]))
        effects = MarkerEffects(*fixed, weights, draws["marker_block"], draws["marker_effect"])
        return effects, Marginals(weights, draws["association"].T)
    pairs = average.posterior.pairs
    layout = model.likelihood.layout
    labels = pairs.labels_of(pairs.solved)[0]
    mean = pairs.mode[:, layout.marker_effect]
    effects = MarkerEffects(*fixed, pairs.solved_weights, labels, mean, pairs.marker_covariance)
    return effects, average.posterior.shared(layout.association)


def _blocks(model: JointModel, labels: Array) -> pd.Series:
    regions = model.description.regions
    return pd.Series([blocks_of(row, regions) for row in labels.tolist()], dtype=object)


def _partitions_table(model: JointModel, grid: Pairs) -> pd.DataFrame:
    """The marker's partitions with the hazard's summed out, most probable first."""
    log_evidence = special.logsumexp(grid.log_evidence + grid.log_prior, axis=1)
    figures = grid.marker_log_prior, log_evidence, grid.probability.sum(axis=1)
    return rank_partitions(model.description.regions, grid.marker_labels, figures, None)


def _pairs_table(model: JointModel, grid: Pairs) -> pd.DataFrame:
    """The leading pairs, most probable first."""
    order = np.lexsort([-grid.log_evidence.ravel(), -grid.probability.ravel()])[:_MOST_LISTED]
    row, column = np.divmod(order, len(grid.labels))
    marker_labels = grid.marker_labels[row]
    labels = grid.labels[column]
    return pd.DataFrame(
        {
            "blocks": _blocks(model, labels),
            "marker_blocks": _blocks(model, marker_labels),
            "prior": np.exp(grid.marker_log_prior[row] + grid.log_prior[column]),
            "log_evidence": grid.log_evidence[row, column],
            "probability": grid.probability[row, column],
        }
    )


def _parameters_table(model: JointModel, draws: Variables) -> pd.DataFrame:
    """The mixed model's other parameters, under their names for ArviZ."""
    wanted = ("marker_intercept", "marker_time_effect", "marker_covariate_effect")
    names = []
    columns = []
    for name in (*wanted, "residual_sd", "random_sd", "random_correlation"):
        if name in draws:
            dims = model.dims[name]
            names += [f"{name}[{label}]" for label in model.coords[dims[0]]] if dims else [name]
            columns.append(draws[name])
    values = np.column_stack(columns)
    marginals = Marginals(np.full(len(values), 1 / len(values)), values.T)
    return pd.DataFrame({"parameter": names, **summary_columns(marginals)})


def _frailty_sd(draws: Variables) -> Array:
    """The SD of the random effects' part in the log hazard, for each draw."""
    parts = draws["association"] * draws["random_sd"]
    variance = (parts**2).sum(axis=1)
    if "random_correlation" in draws:
        variance += 2 * draws["random_correlation"] * parts.prod(axis=1)
    return np.sqrt(variance)
