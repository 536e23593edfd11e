"""The joint endpoint applied to a trial."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint import predictive
from bayes_mrct.endpoints.joint.checks import marker_checks
from bayes_mrct.endpoints.joint.data import JointData
from bayes_mrct.endpoints.joint.inference import JointAverage, average_pairs
from bayes_mrct.endpoints.joint.inference.centred import under_prior
from bayes_mrct.endpoints.joint.inference.modes import find_mode
from bayes_mrct.endpoints.joint.priors import marker_prior
from bayes_mrct.endpoints.joint.results import joint_extras
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.fixed import FLAT, UNBOUNDED
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.model.contract import MOST_CANDIDATES
from bayes_mrct.model.observations import Observations
from bayes_mrct.model.records import Candidate, Check, Observed, OutcomeDistribution
from bayes_mrct.model.regression import flat_gamma
from bayes_mrct.model.results import Extras
from bayes_mrct.partitions import blocks_of, describe_blocks, labels_of
from bayes_mrct.priors import Normal, Prior

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class JointModel(JointData):
    """The marker's mixed model and the piecewise-exponential model, sharing random effects."""

    def average(self, settings: Settings) -> Average:
        partitions = marker_prior(self.prior).partitions, self.prior.partitions
        shares, regions = np.array(self.description.shares), self.description.regions
        average = average_pairs(self.likelihood, *partitions, shares, settings, regions)
        return self._with_centred_refit(average)

    @property
    def effect_prior(self) -> Normal:
        return self.likelihood.priors.hazard.effect

    def with_effect_prior(self, prior: Prior, effect: Normal) -> Self:
        return replace(self, prior=prior, likelihood=under_prior(self.likelihood, effect))

    @property
    def fixed_effects_account(self) -> str:
        return (
            f"{super().fixed_effects_account} It uses the survival times alone: the joint model's "
            "hazard ratios are conditional on the marker's random effects, and need not agree "
            "with it."
        )

    def observed(self) -> Observed:
        """With flat priors on the hazard, and with each region's own effects on the marker."""
        priors, layout = self.likelihood.priors, self.likelihood.layout
        hazard = replace(
            priors.hazard,
            effect=Normal(0, FLAT),
            covariates=tuple(Normal(0, FLAT / sd) for sd in self.design.covariates.std(axis=0)),
            baseline_hazard=flat_gamma(self.event.sum() / self.time.sum()),
        )
        flat = replace(self.likelihood, priors=replace(priors, hazard=hazard))
        separate = np.arange(self.design.n_regions)
        figures, start = np.full((2, 1 + len(separate)), np.nan), flat.start()
        for labels, own in ((0 * separate, slice(1)), (separate, slice(1, None))):
            try:
                mode = find_mode(flat, layout.ties(separate, labels), start)
            except ConvergenceError:  # Without priors there may be no maximum.
                continue
            places, start = layout.effect[: labels.max() + 1], mode.point
            figures[:, own] = start[places], np.sqrt(mode.covariance[places, places])
        return Observed(*np.where(figures[1] < UNBOUNDED * FLAT, figures, np.nan))

    def pymc_model(
        self,
        labels: Array,
        marker_partition: Iterable[Iterable[str]] | None = None,
        random_effects: str = "integrated",
    ) -> "pm.Model":
        """The model under a pair of partitions; the marker's is the hazard's unless it is given."""
        from bayes_mrct.endpoints.joint.builder import build

        check_choice("random_effects", random_effects, ("integrated", "latent"))
        marker_labels = labels
        if marker_partition is not None:
            marker_labels = labels_of(marker_partition, self.description.regions)
        return build(
            self.coords,
            labels,
            marker_labels,
            self.design,
            self.likelihood.priors,
            self.grid.time,
            self.event,
            self.cuts,
            self.visits,
            latent=random_effects == "latent",
        )

    def leading_options(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        return {"marker_partition": tables["marker_partitions"]["blocks"][0]}

    def candidates(self, average: Average) -> list[Candidate]:
        """The leading pairs of partitions."""
        assert isinstance(average, JointAverage)
        pairs, regions, found = average.posterior.pairs, self.description.regions, []
        probability = pairs.probability.ravel()
        for pair in np.argsort(-probability, kind="stable")[:MOST_CANDIDATES]:
            marker_labels, labels = pairs.labels_of(pair)
            marker, hazard = blocks_of(marker_labels, regions), blocks_of(labels, regions)
            found.append(
                Candidate(
                    f"hazard {describe_blocks(hazard)}; marker {describe_blocks(marker)}",
                    labels,
                    float(probability[pair]),
                    float(pairs.log_evidence.flat[pair]),
                    average.posterior.effects(pair),
                    {"marker_partition": marker},
                )
            )
        return found

    def reported(self, candidate: Candidate, draws: Variables) -> Variables:
        labels = labels_of(candidate.options["marker_partition"], self.description.regions)
        marker_block = np.tile(labels, (len(draws["effect"]), 1))
        return super().reported(candidate, draws) | {"marker_block": marker_block}

    def outcome_distribution(self) -> OutcomeDistribution:
        return predictive.event_distribution(self)

    def observations(self) -> Observations:
        return predictive.observations(self)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        return predictive.draw_prior(self, labels, rng)

    def log_prior(self, draws: Variables) -> Variables:
        return predictive.log_prior(self, draws)

    def checks(self, average: Average) -> list[Check]:
        return super().checks(average) + marker_checks(self)

    def _risk_sets(self, average: Average) -> RiskSets:
        """The hazards are proportional only among patients with the same random effects."""
        assert isinstance(average, JointAverage)
        pairs, layout = average.posterior.pairs, self.likelihood.layout
        point = pairs.mode[np.argmax(pairs.solved_weights)]
        offset = point[layout.association] @ self.random_effects(point)
        if (adjustment := self.grid.offset) is not None:
            offset += adjustment
        return RiskSets.of(self.design, self.time, self.event, offset)

    def extras(self, average: Average, draws: Variables) -> Extras:
        assert isinstance(average, JointAverage)
        return joint_extras(self, average, draws)
