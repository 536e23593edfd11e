"""Imputed copies whose own posteriors are mixed, for a trial in which some estimate is infinite.

Rubin's rules need an estimate from every copy. A region with no events in an arm has none, though
its data may say much. The posterior given the observed data is the mean of the posteriors given
each completed copy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arguments import check_integer
from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.rubin import Pooled
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.model.candidates import MOST_CANDIDATES, Candidate
from bayes_mrct.model.contract import Averager, Model
from bayes_mrct.model.imputed import IMPUTED, ImputedModel
from bayes_mrct.numerics import resample
from bayes_mrct.posterior import Draws, Marginals

if TYPE_CHECKING:
    import pymc as pm

#: The mixture keeps about so many draws in all.
_DRAWS = 20_000


@dataclass(frozen=True, kw_only=True)
class MixedAverage(Average):
    """An average that keeps each copy's own."""

    copies: tuple[Average, ...]


class MixingAverager(Averager):
    """Averages each copy by its own route, under the one prior of the effects."""

    model: ImputedModel

    # That would give the copies unequal weights.
    can_be_reweighted = False

    def average(self, settings: Settings) -> Average:
        copies = _copies(self.model)
        each = [
            copy.averager.average(replace(settings, seed=settings.seed + place, progress=False))
            for place, copy in enumerate(copies)
        ]
        labels, first, row = np.unique(
            np.vstack([one.labels for one in each]), axis=0, return_index=True, return_inverse=True
        )
        log_prior = np.concatenate([one.log_prior for one in each])[first]
        probability = np.bincount(row.ravel(), np.concatenate([x.probability for x in each]))
        probability = probability / probability.sum()
        effects = _mixed(each)
        return MixedAverage(
            labels=labels,
            log_prior=log_prior,
            # The copies are different data, so the evidence is known only up to a constant.
            log_evidence=np.log(np.maximum(probability, 1e-300)) - log_prior,
            probability=probability,
            exhaustive=all(one.exhaustive for one in each),
            effects=effects,
            shared=Marginals(np.ones(1), np.zeros((0, 1))),
            method="mixture of imputed copies",
            account=f"The posteriors of the {len(each)} imputed copies were mixed with equal "
            f"weights. In the first copy: {each[0].account}",
            warnings=next((one.warnings for one in each if one.warnings), ()),
            sample=partial(_sample, each),
            refit=partial(self.model.refit_by_estimates, effects),
            copies=tuple(each),
        )

    def information(self) -> Array:
        return np.mean([copy.averager.information() for copy in _copies(self.model)], axis=0)

    def own_estimates(self, observed: Estimated) -> OwnEstimates:
        """Where there is no pooled estimate, those that stand in for it in each copy are pooled."""
        estimates = super().own_estimates(observed)
        each = [copy.averager.own_estimates(copy.observed) for copy in _copies(self.model)]
        with np.errstate(invalid="ignore"):
            pooled = Pooled.of([Estimated(one.estimate, one.se) for one in each])
        return estimates.with_stand_ins(pooled.estimate, np.sqrt(pooled.variance))

    def candidates(self, average: Average) -> list[Candidate]:
        """Each is a partition of one copy."""
        assert isinstance(average, MixedAverage)
        pairs = zip(_copies(self.model), average.copies, strict=True)
        candidates = [
            replace(
                one,
                name=f"{one.name}, copy {place}",
                probability=one.probability / len(average.copies),
                options={"copy": place},
            )
            for place, (copy, own) in enumerate(pairs, start=1)
            for one in copy.averager.candidates(own)
        ]
        return sorted(candidates, key=lambda one: -one.probability)[:MOST_CANDIDATES]

    def reported(self, candidate: Candidate, draws: Variables) -> Variables:
        copy = np.full(len(draws["effect"]), candidate.options["copy"])
        return super().reported(candidate, draws) | {"copy": copy}


def _copies(model: ImputedModel) -> list[Model]:
    return [copy.with_effect_prior(model.prior, model.priors.effect) for copy in model.data.copies]


def _mixed(each: Sequence[Average]) -> Draws:
    """As many evenly chosen draws from each copy."""
    size = math.ceil(_DRAWS / len(each))
    labels = []
    values = []
    for place, average in enumerate(each):
        points = average.effects.points
        # Each copy takes other points, in case all have the same ones.
        chosen = resample(points.weights, size, (place + 0.5) / len(each))
        labels.append(points.labels[chosen])
        values.append(points.values[chosen])
    total = size * len(each)
    return Draws(np.full(total, 1 / total), np.vstack(labels), np.vstack(values))


def _sample(each: Sequence[Average], size: int, rng: np.random.Generator) -> Variables:
    parts = []
    for place, average in enumerate(each, start=1):
        assert average.sample is not None
        draws = average.sample(size, rng)
        parts.append(
            {"block": draws["block"], "effect": draws["effect"], "copy": np.full(size, place)}
        )
    copy = rng.integers(len(each), size=size)
    return {name: np.stack([x[name] for x in parts])[copy, np.arange(size)] for name in parts[0]}


def _pymc_model(model: ImputedModel, labels: Array, copy: int = 1) -> "pm.Model":
    """That of one copy, counted from 1."""
    copies = _copies(model)
    return copies[check_integer("copy", copy, 1, len(copies)) - 1].pymc_model(labels)


MIXED_COPIES = replace(
    IMPUTED, builder=_pymc_model, likelihood=None, parameters=None, averager=MixingAverager
)
