"""The distributions in which priors are stated."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arguments import check_choice, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.numerics import normal_log_density


@dataclass(frozen=True)
class Normal:
    """A normal prior on the model's scale, which is the log scale for ratios.

    With ``scale="sigma"`` it is the conjugate prior of Bean (2022, section 3.3.1).

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.
    scale
        ``"sigma"`` gives ``sd`` in residual standard deviations, for a continuous outcome.

    Examples
    --------
    A narrower prior for the effect lowers the Bayes factor for one common effect:

    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("leader"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "log_hr", se="se", log_scale=True, size="n")
    >>> fits = [mrct.fit(trial, endpoint, {"effect": Normal(0, sd)}) for sd in (2, 0.25)]
    >>> [round(fit.bayes_factor, 1) for fit in fits]
    [10.1, 1.3]
    """

    mean: float
    sd: float
    scale: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", check_number("mean", self.mean))
        object.__setattr__(self, "sd", check_number("sd", self.sd, above=0))
        if self.scale is not None:
            check_choice("scale", self.scale, ["sigma"])

    def __str__(self) -> str:
        return f"Normal({self.mean:.4g}, {self.sd:.4g}{' residual SDs' if self.scale else ''})"

    def _in_units(self, unit: float) -> "Normal":
        """The prior in the outcome's units, given the size of the unit in which it is stated."""
        return Normal(self.mean, self.sd * unit)

    # As the prior of independent effects, it has the same methods as the centred prior.

    @property
    def _centre(self) -> "Normal":
        """The normal prior that the user states, or that a rule gives."""
        return self

    @property
    def _centre_variance(self) -> float:
        """The variance that all the effects share. Independent effects have a known centre."""
        return 0.0

    def _spreads(self, n_regions: int) -> tuple[Array, Array]:
        """The effects' possible SDs about their centre, with the log prior mass of each."""
        return np.array([self.sd]), np.zeros(1)

    def _about(self, centre: "Normal") -> "Normal":
        """A prior of the same kind, with another stated prior."""
        return centre

    def _log_density(self, effects: Array, leads: Array, unit: Array | float = 1.0) -> Array:
        """As the prior of each row's distinct effects, which are those that ``leads`` marks."""
        return (normal_log_density(effects, self.mean, self.sd * unit) * leads).sum(axis=1)

    def _draw_effects(
        self, labels: Array, rng: np.random.Generator, unit: Array | float = 1.0
    ) -> Array:
        """Draw the regions' effects under each row of labels. ``unit`` may be a column."""
        scores = rng.standard_normal(labels.shape)
        return self.mean + unit * self.sd * np.take_along_axis(scores, labels.astype(np.intp), 1)


@dataclass(frozen=True)
class Gamma:
    """A gamma prior for a precision or a baseline hazard (Bean, 2022, sections 3.3.1 and 4.3.3).

    Its mean is ``shape / rate``. For a hazard, it is worth ``shape`` events in ``rate`` time units.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("joint_simulated"), "region", "arm", "placebo")
    >>> prior = mrct.Prior(baseline_hazard=Gamma(shape=1, rate=300))
    >>> fit = mrct.fit(trial, mrct.Survival("months", "event"), prior)
    >>> print(fit.summary().loc["Overall", "estimate"].round(2))
    0.79
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", check_number("shape", self.shape, above=0))
        object.__setattr__(self, "rate", check_number("rate", self.rate, above=0))

    def __str__(self) -> str:
        return f"Gamma(shape {self.shape:.4g}, rate {self.rate:.4g})"


@dataclass(frozen=True)
class Wishart:
    """A Wishart prior for the random effects' precision matrix (Bean, 2022, section 5.3.2).

    Its mean is ``df * scale`` times the identity matrix.

    Examples
    --------
    A prior for a joint model whose random effects have SDs near 0.5, which is a precision of 4:

    >>> import bayes_mrct as mrct
    >>> prior = mrct.Prior(marker={"random_precision": Wishart(df=4, scale=1)})
    >>> prior.to_dict()["marker"]["random_precision"]
    {'df': 4.0, 'scale': 1.0}
    """

    df: float
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "df", check_number("df", self.df, above=0))
        object.__setattr__(self, "scale", check_number("scale", self.scale, above=0))

    def __str__(self) -> str:
        return f"Wishart(df {self.df:.4g}, scale {self.scale:.4g})"
