"""The marker's mixed model and the piecewise-exponential model, sharing random effects."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.checks import marker_checks
from bayes_mrct.endpoints.joint.data import JointData, JointModel
from bayes_mrct.endpoints.joint.inference import JointAverage, average_pairs
from bayes_mrct.endpoints.joint.inference.modes import find_mode
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.endpoints.joint.predictive import JointPredictive
from bayes_mrct.endpoints.joint.priors import marker_prior
from bayes_mrct.endpoints.joint.results import joint_results
from bayes_mrct.endpoints.survival.checks import grid_checks, proportional_hazards
from bayes_mrct.endpoints.survival.classical import CoxFit
from bayes_mrct.endpoints.survival.model import PIECEWISE_EXPONENTIAL, flat_hazard_priors
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.fixed import FLAT, UNBOUNDED, Estimated
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.candidates import MOST_CANDIDATES, Candidate
from bayes_mrct.model.classical import Classical
from bayes_mrct.model.contract import Averager
from bayes_mrct.model.records import Check
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.partitions import blocks_of, describe_blocks, labels_of

if TYPE_CHECKING:
    import pymc as pm


class JointAverager(Averager):
    """Averages over pairs of partitions: one for the marker, and one for the hazard."""

    model: JointModel

    def average(self, settings: Settings) -> Average:
        model = self.model
        return average_pairs(
            model.likelihood,
            marker_prior(model.prior).partitions,
            model.prior.partitions,
            np.array(model.description.shares),
            settings,
            model.description.regions,
        )

    def candidates(self, average: Average) -> list[Candidate]:
        """The leading pairs of partitions."""
        assert isinstance(average, JointAverage)
        pairs = average.posterior.pairs
        regions = self.model.description.regions
        probability = pairs.probability.ravel()
        candidates = []
        for pair in np.argsort(-probability, kind="stable")[:MOST_CANDIDATES]:
            marker_labels, labels = pairs.labels_of(pair)
            marker = blocks_of(marker_labels, regions)
            hazard = blocks_of(labels, regions)
            candidates.append(
                Candidate(
                    name=f"hazard {describe_blocks(hazard)}; marker {describe_blocks(marker)}",
                    labels=labels,
                    probability=float(probability[pair]),
                    log_evidence=float(pairs.log_evidence.flat[pair]),
                    effects=average.posterior.effects(pair),
                    options={"marker_partition": marker},
                )
            )
        return candidates

    def reported(self, candidate: Candidate, draws: Variables) -> Variables:
        labels = labels_of(candidate.options["marker_partition"], self.model.description.regions)
        marker_block = np.tile(labels, (len(draws["effect"]), 1))
        return super().reported(candidate, draws) | {"marker_block": marker_block}

    def leading_options(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        return {"marker_partition": tables["marker_partitions"]["blocks"][0]}


def _pymc_model(
    model: JointModel,
    labels: Array,
    marker_partition: Iterable[Iterable[str]] | None = None,
    random_effects: str = "integrated",
) -> "pm.Model":
    """The model under a pair of partitions; the marker's is the hazard's unless it is given."""
    from bayes_mrct.endpoints.joint.builder import build

    check_choice("random_effects", random_effects, ("integrated", "latent"))
    marker_labels = labels
    if marker_partition is not None:
        marker_labels = labels_of(marker_partition, model.description.regions)
    grid = model.data.grid
    return build(
        model.coords,
        labels,
        marker_labels,
        grid.design,
        model.likelihood.priors,
        grid.time,
        grid.event,
        grid.cuts,
        model.data.visits,
        latent=random_effects == "latent",
    )


def _likelihood(data: JointData, hazard: ParameterPriors) -> JointLikelihood:
    return replace(data.likelihood, priors=replace(data.likelihood.priors, hazard=hazard))


def _classical(data: JointData) -> Classical:
    caveat = (
        " It uses the survival times alone: the joint model's hazard ratios are conditional on the "
        "marker's random effects, and need not agree with it."
    )
    return CoxFit(data.recorded, caveat)


def _observed(model: JointModel) -> Estimated:
    """With flat priors on the hazard, and with each region's own effects on the marker."""
    hazard = replace(flat_hazard_priors(model.data), anchor=model.priors.anchor)
    likelihood = _likelihood(model.data, hazard)
    layout = likelihood.layout
    separate = np.arange(model.data.design.n_regions)
    estimate, se = np.full((2, 1 + len(separate)), np.nan)
    start = likelihood.start()
    for labels, rows in ((0 * separate, slice(1)), (separate, slice(1, None))):
        try:
            mode = find_mode(likelihood, layout.ties(separate, labels), start)
        except ConvergenceError:  # Without priors there may be no maximum.
            continue
        places = layout.effect[: labels.max() + 1]
        estimate[rows] = mode.point[places]
        se[rows] = np.sqrt(mode.covariance[places, places])
        start = mode.point
    exists = se < UNBOUNDED * FLAT
    return Estimated(np.where(exists, estimate, np.nan), np.where(exists, se, np.nan))


def _checks(model: JointModel, average: Average) -> list[Check]:
    """The hazards are proportional only among patients with the same random effects."""
    assert isinstance(average, JointAverage)
    data = model.data
    pairs = average.posterior.pairs
    point = pairs.mode[np.argmax(pairs.solved_weights)]
    offset = point[data.likelihood.layout.association] @ data.random_effects(point)
    if (adjustment := data.grid.offset) is not None:
        offset += adjustment
    risk_sets = RiskSets.of(data.grid.risk_table, offset)
    return [
        *grid_checks(data.grid, model.priors),
        *proportional_hazards(risk_sets, data.recorded.event_times, model.description.regions),
        *marker_checks(model),
    ]


def _results(model: JointModel, average: Average, draws: Variables) -> EndpointResults:
    assert isinstance(average, JointAverage)
    return joint_results(model, average, draws)


#: Its analysis set, periods and intervals are those of the survival times alone.
JOINT = replace(
    PIECEWISE_EXPONENTIAL,
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=None,
    averager=JointAverager,
    predictive=JointPredictive,
    classical=_classical,
    observed=_observed,
    checks=_checks,
    results=_results,
    classical_has_other_estimand=True,
)
