"""The generators of trials whose binary outcome has a risk difference or a risk ratio."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary.endpoint import Binary
from bayes_mrct.endpoints.binary.risk_model import ADJUSTED_RISKS, EXACT_RISKS, RiskModel
from bayes_mrct.errors import InputError, listing
from bayes_mrct.likelihoods import Design
from bayes_mrct.numerics import even_uniforms, increasing_root
from bayes_mrct.simulation.generators.base import ByRegion, Fitted, Patients, Trials

#: The points at which a risk is averaged over the covariates' distribution.
_POINTS = 20_000
_FAMILIES = (EXACT_RISKS, ADJUSTED_RISKS)


@dataclass(frozen=True, kw_only=True)
class RiskTrials(Trials):
    """Trials with given risks in each region and arm, averaged over any covariates."""

    control_risk: ByRegion

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_by_region("control_risk", above=0, below=1)
        treated = self._risks[:, 1]
        if (impossible := (treated <= 0) | (treated >= 1)).any():
            found = (f"{treated[i]:.3g} in {self._names[i]}" for i in np.flatnonzero(impossible))
            raise InputError(
                f"The treated arm's risk would be {listing(found)}, and must lie between 0 and 1. "
                f"Change control_risk or the {self._scale.label}s."
            )

    @cached_property
    def true_effects(self) -> tuple[float, ...]:
        """Each region's effect on the model's scale, averaged over its covariates."""
        return tuple(self._effects.tolist())

    @cached_property
    def _risks(self) -> Array:
        control, effects = np.zeros(len(self.sizes)) + self.control_risk, self._effects
        treated = control * np.exp(effects) if self._scale.is_ratio else control + effects
        return np.column_stack([control, treated])

    @cached_property
    def _intercepts(self) -> Array:
        """The log odds at covariates of zero that give each region and arm its risk."""
        start = special.logit(self._risks)
        if not self.covariates:
            return start
        shift = np.zeros((*start.shape, _POINTS))
        columns = even_uniforms(_POINTS, len(self.covariates)).T
        for one, means, u in zip(self.covariates, self._covariate_means.T, columns, strict=True):
            mean = means[:, None, None]
            values = u < mean if one.type == "binary" else mean + one.sd * special.ndtri(u)
            shift += values * np.array([[one.effect], [one.effect + one.modifier]])

        def excess(intercepts: Array) -> tuple[Array, Array]:
            p = special.expit(intercepts[..., None] + shift)
            return p.mean(axis=-1) - self._risks, (p * (1 - p)).mean(axis=-1)

        low, high = start - shift.max(axis=-1), start - shift.min(axis=-1)
        return increasing_root(excess, start - shift.mean(axis=-1), low, high, 1e-8)

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        log_odds = self._intercepts.ravel()[design.cell] + shift + effect - self._patient_effects
        event = rng.random(len(effect)) < special.expit(log_odds)
        return Patients(design, {"outcome": event.astype(int)})

    def _endpoint(self, patients: Patients) -> Binary:
        return Binary("outcome", measure=self._measure, **self._endpoint_arguments)

    @classmethod
    def _like(cls, fit: Fitted, model: RiskModel) -> Self:
        """Each region expects the events that it had, as far as both risks stay possible."""
        sizes, effects = model.data.design.totals(model.data.total), fit.effects
        size = sizes.sum(axis=1)
        risk, least = (
            model.data.design.totals(model.data.events).sum(axis=1) / size,
            0.25 / size.sum(),
        )
        share = sizes[:, 1] / size
        if fit.description.scale.is_ratio:
            control = np.maximum(risk, 0.5 / size) / (1 + share * np.expm1(effects))
            control = np.minimum(control, (1 - least) * np.exp(-np.maximum(effects, 0)))
        else:
            low, high = np.maximum(-effects, 0) + least, np.minimum(1 - effects, 1) - least
            control = np.clip(risk - share * effects, low, high)
        return cls(**fit.arguments(sizes), control_risk=control)


@dataclass(frozen=True, kw_only=True)
class RiskDifferenceTrials(RiskTrials, name="risk-difference", endpoint=Binary, family=_FAMILIES):
    """A generator of trials whose ``effects`` are differences in the risk of a binary outcome.

    The common arguments are those of :class:`ContinuousTrials`. A covariate's ``effect`` and
    ``modifier`` act on the log odds, and leave each arm's average risk as it was stated.

    Parameters
    ----------
    control_risk
        The control arm's probability of the event, by region.

    Examples
    --------
    >>> trials = RiskDifferenceTrials(
    ...     sizes=[4000] * 2, control_risk=0.5, effects=-0.2, better="lower"
    ... )
    >>> data = trials.draw(seed=1)[0].data
    >>> data.groupby("arm", observed=True)["outcome"].mean().round(1).tolist()
    [0.5, 0.3]
    """

    _measure = "risk_difference"

    @classmethod
    def _from_fit(cls, fit: Fitted, model: RiskModel) -> Self:
        return cls._like(fit, model)


@dataclass(frozen=True, kw_only=True)
class RiskRatioTrials(RiskTrials, name="risk-ratio", endpoint=Binary, family=_FAMILIES):
    """A generator of trials whose ``ratios`` are those of the risks of a binary outcome.

    The arguments are those of :class:`RiskDifferenceTrials`.

    Examples
    --------
    >>> trials = RiskRatioTrials(sizes=[4000] * 2, control_risk=0.5, ratios=0.4, better="lower")
    >>> data = trials.draw(seed=1)[0].data
    >>> data.groupby("arm", observed=True)["outcome"].mean().round(1).tolist()
    [0.5, 0.2]
    """

    _measure = "risk_ratio"

    @classmethod
    def _from_fit(cls, fit: Fitted, model: RiskModel) -> Self:
        return cls._like(fit, model)
