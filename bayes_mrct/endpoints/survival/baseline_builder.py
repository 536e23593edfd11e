"""Gamma baseline hazards, in a form that NUTS can sample even where there is no event.

With a prior shape of 0.01 and no event, a hazard's posterior spans hundreds of powers of ten and
then ends at a cliff. So the variable is the hazard's logarithm, which cannot underflow, and the
sampler sees such a cell through a transform that makes it nearly logistic. Neither changes the
model.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Tensor
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.likelihoods.hazards import interval_of, time_in_intervals

#: Below the exponential of minus this, ``1 - exp(-y)`` is y to thirteen digits.
_TINY = 30.0


def log_baseline_hazards(
    effect: Tensor, priors: ParameterPriors, region: Array, time: Array, event: Array, cuts: Array
) -> Tensor:
    """The log of ``baseline_hazard``, the control arm's hazard by region and interval.

    The gamma prior is about the point ``anchor`` of the way from control to treatment, which is 0
    for a prior that the user stated. The data serve only to start and to steer the sampler.
    """
    prior = priors.baseline_hazard
    assert prior is not None
    shapes = np.full((len(priors.anchor), len(cuts) + 1), prior.shape)
    rates = np.full(shapes.shape, prior.rate)
    np.add.at(shapes, (region, interval_of(time, cuts)), event)
    np.add.at(rates, region, time_in_intervals(time, cuts))
    anchored = pm.CustomDist(
        "anchored_log_hazard",
        prior.shape,
        prior.rate,
        logp=_log_density,
        dist=_simulate,
        support_point=lambda *_: pt.as_tensor(np.log(shapes / rates)),
        default_transform=_Tamed(shapes, rates) if shapes.min() < 1 else None,
        dims=("region", "interval"),
    )
    log_hazard = anchored - (priors.anchor * effect)[:, None]
    pm.Deterministic("baseline_hazard", pt.exp(log_hazard), dims=("region", "interval"))
    return log_hazard


def _log_density(value: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
    """The density of the logarithm of a gamma variable."""
    return shape * (value + pt.log(rate)) - rate * pt.exp(value) - pt.gammaln(shape)


def _simulate(shape: Tensor, rate: Tensor, size: Tensor) -> Tensor:
    """A gamma variable is one with the next shape, times a uniform to the power 1 / shape."""
    return pt.log(pm.Gamma.dist(shape + 1, rate, size=size)) - pm.Exponential.dist(shape, size=size)


class _Tamed(Transform):
    """For shapes under 1, the logit of ``(1 - exp(-y)) ** shape``, with y = rate * hazard.

    That is close to the gamma distribution function, and has an inverse in closed form. Other
    cells stay as they are.
    """

    name = "tamed"
    ndim_supp = 0

    def __init__(self, shapes: Array, rates: Array) -> None:
        self.empty = shapes < 1
        self.shapes = np.minimum(shapes, 1)
        self.log_rates = np.log(rates)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        log_y = value + self.log_rates
        held = pt.maximum(log_y, -_TINY)
        log_p = self.shapes * (pt.log(-pt.expm1(-pt.exp(held))) + log_y - held)
        return pt.where(self.empty, log_p - pt.log(-pt.expm1(log_p)), value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.where(self.empty, self._parts(value)[1] - self.log_rates, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        depth, log_y = self._parts(value)
        slope = pt.exp(log_y) - log_y - depth - pt.softplus(value) - np.log(self.shapes)
        return pt.where(self.empty, slope, 0.0)

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """``-log(1 - exp(-y))`` and ``log(y)``."""
        depth = pt.softplus(-value) / self.shapes
        held = pt.minimum(depth, _TINY)
        return depth, pt.log(-pt.log1mexp(-held)) + held - depth
