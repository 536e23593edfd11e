"""What every endpoint provides. Nothing downstream knows more of an endpoint than this."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_mrct.arguments import from_table
from bayes_mrct.arrays import Array
from bayes_mrct.data import RowCounts, Trial
from bayes_mrct.endpoints.extras import Extras
from bayes_mrct.errors import InputError, MrctWarning, announce
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.partitions import blocks_of, describe_blocks, labels_of
from bayes_mrct.posterior import Draws, Effects, EffectScale, Mixture
from bayes_mrct.priors import Prior

if TYPE_CHECKING:
    import pymc as pm

MOST_CANDIDATES = 256
#: What is left of the weight of a region that is kept out of the overall effect.
NO_WEIGHT = 1e-15


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a result says of its model. It holds no patient's data.

    Attributes
    ----------
    model
        The model in a sentence.
    sizes
        Each region's patients, if they are known.
    shares
        Each region's weight in the overall effect.
    arms
        The labels of the control and the treated arm, if the data have arms.
    priors
        Each prior as it was resolved, in words.
    """

    model: str
    scale: EffectScale
    regions: tuple[str, ...]
    sizes: tuple[int, ...] | None
    shares: tuple[float, ...]
    arms: tuple[str, str] | None = None
    covariates: tuple[str, ...] = ()
    priors: dict[str, str]

    @property
    def patients(self) -> Array:
        """The whole trial's patients, and then each region's; NaN if they are not known."""
        if self.sizes is None:
            return np.full(1 + len(self.regions), np.nan)
        return np.array([sum(self.sizes), *self.sizes])


@dataclass(frozen=True)
class Observed:
    """Estimates that borrow nothing, on the model's scale: overall, and then each region's own.

    Both are NaN where the estimate does not exist, as in an arm with no event.
    """

    estimate: Array
    se: Array


@dataclass(frozen=True)
class Candidate:
    """One of the models that were averaged, for sampling with PyMC.

    Attributes
    ----------
    labels, options
        The arguments of :meth:`Model.pymc_model` that build it.
    effects
        The fast route's posterior under this model alone; None if it made no draw there.
    """

    name: str
    labels: Array
    probability: float
    log_evidence: float
    effects: Effects | None
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """An endpoint applied to a trial, with its priors settled.

    Attributes
    ----------
    notes
        Warnings about the data and the priors, not yet issued.
    dims, coords
        Each reported variable's dimensions after the draw, and their labels. The PyMC model
        uses the same names.
    """

    description: Description
    prior: Prior
    counts: RowCounts
    notes: tuple[MrctWarning, ...]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list[Any]]

    def __post_init__(self) -> None:
        scale = self.description.scale
        doubts = scale.margin_warnings(scale.noninferiority, "non-inferiority margin")
        object.__setattr__(self, "notes", (*self.notes, *doubts))

    @abstractmethod
    def average(self, settings: Settings) -> Average:
        """Average over the partitions by the fast route."""

    @abstractmethod
    def observed(self) -> Observed:
        """The estimates that borrow nothing."""

    @abstractmethod
    def pymc_model(self, labels: Array) -> "pm.Model":
        """The model under one partition."""

    def extras(self, average: Average, draws: Variables) -> Extras:
        """Whatever else the endpoint reports, given joint posterior draws."""
        return Extras()

    def candidates(self, average: Average) -> list[Candidate]:
        """The leading models of an average, most probable first."""
        order = np.argsort(-average.probability, kind="stable")[:MOST_CANDIDATES]
        return [
            Candidate(
                describe_blocks(blocks_of(average.labels[row], self.description.regions)),
                average.labels[row],
                float(average.probability[row]),
                float(average.log_evidence[row]),
                _effects_under(average, row),
            )
            for row in order
        ]

    def reported(self, candidate: Candidate, draws: Variables) -> Variables:
        """The variables that a fit reports, from the draws of a candidate's PyMC model."""
        kept = {name: values for name, values in draws.items() if name in self.dims}
        return {"block": np.tile(candidate.labels, (len(draws["effect"]), 1)), **kept}

    def leading_options(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        """The most probable values of any further options of :meth:`build`, from a fit's tables."""
        return {}

    def build(self, partition: Iterable[Iterable[str]], **options: Any) -> "pm.Model":
        """The PyMC model under a partition that is given by the regions' names."""
        return self.pymc_model(labels_of(partition, self.description.regions), **options)


def _effects_under(average: Average, row: int) -> Effects | None:
    effects = average.effects
    if isinstance(effects, Mixture):
        one = slice(row, row + 1)
        mean, covariance = effects.mean[one], effects.covariance[one]
        return Mixture(np.ones(1), effects.labels[one], mean, covariance, effects.df)
    here = (effects.labels == average.labels[row]).all(axis=1) & (effects.weights > 0)
    weights = effects.weights[here]
    if not here.any():
        return None
    return Draws(weights / weights.sum(), effects.labels[here], effects.values[here])


class Endpoint(ABC):
    """What was measured, and in which columns."""

    @abstractmethod
    def _model(self, trial: Trial, prior: Prior) -> Model:
        """Check the trial's columns and settle the priors."""

    def pymc_model(
        self,
        trial: Trial,
        partition: Iterable[Iterable[str]],
        prior: Prior | None = None,
        **options: Any,
    ) -> "pm.Model":
        """The PyMC model of a trial under one partition, such as ``[["A"], ["B", "C"]]``.

        Nothing is fitted first, so it serves for prior predictive checks.
        """
        model = make_model(trial, self, prior)
        announce(model.notes)
        return model.build(partition, **options)

    @classmethod
    def _from_plan(cls, table: Mapping[str, Any], folder: Path) -> Self:
        """The endpoint that a plan's table describes; its paths are relative to ``folder``."""
        return from_table("[endpoint]", cls, table)

    def _narrowed(self, trial: Trial) -> Self:
        """The endpoint without any rows of its own tables that the trial does not keep."""
        return self

    def _stored(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]] | None:
        """The arguments, fit for JSON, and any tables of its own; None if it cannot be stored."""
        return {part.name: getattr(self, part.name) for part in fields(self)}, {}  # type: ignore[arg-type]

    @classmethod
    def _restored(cls, arguments: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Self:
        """The inverse of :meth:`_stored`."""
        return cls(**arguments)


def make_model(trial: Trial, endpoint: Endpoint, prior: Prior | Mapping[str, Any] | None) -> Model:
    """Apply an endpoint to a trial, checking what the user passed."""
    check_arguments(trial, endpoint)
    return endpoint._model(trial, Prior() if prior is None else from_table("prior", Prior, prior))


def check_arguments(trial: Trial, endpoint: Endpoint) -> None:
    """Refuse a first argument that is no trial, or a second that is no endpoint."""
    if not isinstance(trial, Trial):
        raise InputError(
            f"The first argument must be a Trial, not a {type(trial).__name__}. "
            "Make one with Trial(data, region=..., arm=..., control=...)."
        )
    if not isinstance(endpoint, Endpoint):
        raise InputError(
            f"The second argument must be an endpoint, such as Survival(...), not {endpoint!r}."
        )
