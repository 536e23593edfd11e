"""The centred prior, under which the distinct effects lie about one mean."""

import math
from dataclasses import dataclass, replace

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


@dataclass(frozen=True, kw_only=True)
class Centred(Normal):
    """Each block's effect is normal about a centre, whose own prior has ``mean`` and ``sd``.

    Attributes
    ----------
    spread, log_sd
        The SD of the effects about the centre, in the units of ``sd``. It is fixed if ``log_sd`` is
        zero, and otherwise log-normal with that median.
    """

    spread: float
    log_sd: float = 0.0

    @classmethod
    def about(cls, centre: Normal, spread: float, log_sd: float = 0.0) -> "Centred":
        """The centred prior whose centre has the given prior."""
        return cls(centre.mean, centre.sd, centre.scale, spread=spread, log_sd=log_sd)

    @classmethod
    def automatic(cls, centre: Normal, pooled_se: float) -> "Centred":
        """The prior of ``spread = "auto"``."""
        return cls.about(centre, AUTO_ERRORS * pooled_se, AUTO_LOG_SD)

    @property
    def centre(self) -> Normal:
        """The prior of the centre."""
        return Normal(self.mean, self.sd, self.scale)

    @property
    def reach(self) -> float:
        """The SD of one effect under a large but plausible spread."""
        return math.hypot(self.sd, self.spread * math.exp(3 * self.log_sd))

    def _in_units(self, unit: float) -> "Centred":
        return replace(self, sd=self.sd * unit, spread=self.spread * unit, scale=None)

    def grid(self, n_regions: int) -> tuple[Array, Array]:
        """Ascending spreads and their log prior masses, for the trapezoid rule on the log scale.

        The step is near the posterior SD of the log spread, which falls as the blocks grow in
        number and as the data push it into the upper tail. The grid reaches far into that tail, so
        callers stop where the posterior has ended.
        """
        if not self.log_sd:
            return np.array([self.spread]), np.zeros(1)
        step = 1.3 / math.sqrt(1 + 2 * min(n_regions - 1, 15) * self.log_sd**2)
        low, high = (score + score**2 / (2 * _HALVING) for score in (-_LOWEST, _HIGHEST))
        fineness = np.sqrt(1 + 2 * step / _HALVING * np.arange(math.ceil(low / step), high / step))
        scores = _HALVING * (fineness - 1)
        log_mass = -0.5 * scores**2 - np.log(fineness)
        return self.spread * np.exp(self.log_sd * scores), log_mass - np.logaddexp.reduce(log_mass)

    def _log_density(self, effects: Array, leads: Array, unit: Array | float = 1.0) -> Array:
        spreads, log_mass = self.grid(effects.shape[1])
        gaps = leads * (effects - self.mean) / unit
        blocks, variance = leads.sum(axis=1, keepdims=True), spreads**2
        mean = gaps.sum(axis=1, keepdims=True) / blocks
        within = (leads * (gaps - mean) ** 2).sum(axis=1, keepdims=True)
        total = variance + blocks * self.sd**2
        fit = within / variance + blocks * mean**2 / total
        volume = (blocks - 1) * np.log(variance) + np.log(total)
        volume += blocks * (LOG_2PI + 2 * np.log(unit))
        return special.logsumexp(log_mass - 0.5 * (fit + volume), axis=1)

    def _draw_effects(
        self, labels: Array, rng: np.random.Generator, unit: Array | float = 1.0
    ) -> Array:
        centre, score = rng.standard_normal((2, len(labels), 1))
        own = np.take_along_axis(rng.standard_normal(labels.shape), labels.astype(np.intp), axis=1)
        spread = self.spread * np.exp(self.log_sd * score)
        return self.mean + unit * (self.sd * centre + spread * own)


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
        effect, text = Centred.about(centre, spread / unit), f"{spread:.4g}"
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
    text += f", used as {effect.spread:.4g} residual SDs" * bool(centre.scale)
    described = {}
    for name, account in accounts.items():
        described[name] = account
        if name == "effect":
            described |= {name: f"{account}, for the mean of the distinct effects", "spread": text}
    return effect, described
