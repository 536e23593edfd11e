"""The centred prior, under which the distinct effects lie about one mean."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError
from bayes_mrct.numerics import LOG_2PI
from bayes_mrct.priors.distributions import Normal

#: Under ``spread = "auto"``, the spread's median in standard errors of the pooled estimate, and the
#: SD of its logarithm.
AUTO_ERRORS, AUTO_LOG_SD = 4.0, 0.5
#: The grid of spreads starts this many prior SDs below the median, and ends at most so many above.
_LOWEST, _HIGHEST = 5.0, 20.0
#: So many prior SDs above the median, the step is half of what it is there.
_HALVING = 10.0


@dataclass(frozen=True)
class Centred:
    """Each block's effect is normal about a centre, which has a normal prior of its own.

    Attributes
    ----------
    spread, log_sd
        The SD of the effects about the centre, in the units of the centre's SD. It is fixed if
        ``log_sd`` is zero, and otherwise log-normal with that median.
    """

    _centre: Normal
    spread: float
    log_sd: float = 0.0

    @classmethod
    def automatic(cls, centre: Normal, pooled_se: float) -> "Centred":
        """The prior of ``spread = "auto"``."""
        return cls(centre, AUTO_ERRORS * pooled_se, AUTO_LOG_SD)

    @property
    def wide(self) -> Normal:
        """Independent effects, each as uncertain as it is under a large but plausible spread."""
        large_spread = self.spread * math.exp(3 * self.log_sd)
        return Normal(self._centre.mean, math.hypot(self._centre.sd, large_spread))

    @property
    def _centre_variance(self) -> float:
        return self._centre.sd**2

    def _spreads(self, n_regions: int) -> tuple[Array, Array]:
        """Ascending spreads and their log prior masses, for the trapezoid rule on the log scale.

        The step is near the posterior SD of the log spread, which falls as the blocks grow in
        number and as the data push it into the upper tail. The grid reaches far into that tail, so
        callers stop where the posterior has ended.
        """
        if not self.log_sd:
            return np.array([self.spread]), np.zeros(1)
        step = 1.3 / math.sqrt(1 + 2 * min(n_regions - 1, 15) * self.log_sd**2)
        # The nodes are even in u = z + z² / (2 H), where z is the log spread's standard score.
        low, high = (score + score**2 / (2 * _HALVING) for score in (-_LOWEST, _HIGHEST))
        fineness = np.sqrt(1 + 2 * step / _HALVING * np.arange(math.ceil(low / step), high / step))
        scores = _HALVING * (fineness - 1)
        log_mass = -0.5 * scores**2 - np.log(fineness)
        return self.spread * np.exp(self.log_sd * scores), log_mass - np.logaddexp.reduce(log_mass)

    def _about(self, centre: Normal) -> "Centred":
        return replace(self, _centre=centre)

    def _in_units(self, unit: float) -> "Centred":
        return Centred(self._centre._in_units(unit), self.spread * unit, self.log_sd)

    def _log_density(self, effects: Array, leads: Array, unit: Array | float = 1.0) -> Array:
        """With the centre integrated out, k effects have the covariance ``spread² I + sd² J``.

        Its eigenvalues are ``spread² + k sd²`` along their mean, and ``spread²`` across it.
        """
        spreads, log_mass = self._spreads(effects.shape[1])
        n_blocks = leads.sum(axis=1, keepdims=True)
        deviations = leads * (effects - self._centre.mean) / unit
        mean = deviations.sum(axis=1, keepdims=True) / n_blocks
        squares = (leads * (deviations - mean) ** 2).sum(axis=1, keepdims=True)
        across = spreads**2
        along = across + n_blocks * self._centre.sd**2
        distance = squares / across + n_blocks * mean**2 / along
        log_determinant = (n_blocks - 1) * np.log(across) + np.log(along)
        log_determinant += n_blocks * (LOG_2PI + 2 * np.log(unit))
        return special.logsumexp(log_mass - 0.5 * (distance + log_determinant), axis=1)

    def _draw_effects(
        self, labels: Array, rng: np.random.Generator, unit: Array | float = 1.0
    ) -> Array:
        centre_score, spread_score = rng.standard_normal((2, len(labels), 1))
        block_scores = rng.standard_normal(labels.shape)
        scores = np.take_along_axis(block_scores, labels.astype(np.intp), axis=1)
        spread = self.spread * np.exp(self.log_sd * spread_score)
        return self._centre.mean + unit * (self._centre.sd * centre_score + spread * scores)


#: The prior of the distinct effects: independent, as Bean has them, or centred.
EffectPrior = Normal | Centred
AnyEffectPrior = TypeVar("AnyEffectPrior", Normal, EffectPrior)


def effect_prior_record(prior: EffectPrior) -> dict[str, Any]:
    """The prior as a saved fit holds it."""
    record = asdict(prior._centre)
    if isinstance(prior, Centred):
        record |= {"spread": prior.spread, "log_sd": prior.log_sd}
    return record


def effect_prior_from_record(record: dict[str, Any]) -> EffectPrior:
    """The inverse of :func:`effect_prior_record`."""
    centre = Normal(record["mean"], record["sd"], record["scale"])
    return Centred(centre, record["spread"], record["log_sd"]) if "spread" in record else centre


def settle_spread(
    spread: float | str,
    centre: Normal,
    pooled_se: float,
    residual_sd: float | None,
    accounts: dict[str, str],
) -> tuple[Centred, dict[str, str]]:
    """The centred prior for a stated spread, and the descriptions of a model's priors with it."""
    unit = (residual_sd or 1.0) if centre.scale else 1.0
    if not isinstance(spread, str):
        effect = Centred(centre, spread / unit)
        text = f"{spread:.4g}"
    elif math.isnan(pooled_se):
        raise InputError(
            'spread = "auto" takes its scale from the standard error of the pooled estimate, '
            "which does not exist for these data, as when one arm has no events at all. Give "
            "spread as a number on the model's scale, such as 0.5 for a log ratio."
        )
    else:
        effect = Centred.automatic(centre, pooled_se / unit)
        text = (
            f"auto: log-normal with log SD {AUTO_LOG_SD:g} and a median of {AUTO_ERRORS:g} pooled "
            f"standard errors, which is {AUTO_ERRORS * pooled_se:.4g}"
        )
    if centre.scale:
        text += f", used as {effect.spread:.4g} residual SDs"
    described = {}
    for name, account in accounts.items():
        described[name] = account
        if name == "effect":
            described |= {name: f"{account}, for the mean of the distinct effects", "spread": text}
    return effect, described
