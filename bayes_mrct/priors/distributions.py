"""The distributions in which priors are stated."""

from dataclasses import dataclass

from bayes_mrct.arguments import check_choice, check_number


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
