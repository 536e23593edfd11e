"""The distributions in which priors are stated."""

from dataclasses import dataclass

from bayes_mrct.arguments import check_choice, check_number


@dataclass(frozen=True)
class Normal:
    """A normal prior on the model's scale, which is the log scale for ratios.

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.
    scale
        ``"sigma"`` makes ``sd`` count residual standard deviations, for a continuous outcome.

    Examples
    --------
    >>> print(Normal(0, 0.4, scale="sigma"))
    Normal(0, 0.4 residual SDs)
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
    """A gamma prior, whose mean is ``shape / rate``."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", check_number("shape", self.shape, above=0))
        object.__setattr__(self, "rate", check_number("rate", self.rate, above=0))

    def __str__(self) -> str:
        return f"Gamma(shape {self.shape:.4g}, rate {self.rate:.4g})"


@dataclass(frozen=True)
class Wishart:
    """A Wishart prior on a precision matrix, whose mean is ``df * scale`` times the identity."""

    df: float
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "df", check_number("df", self.df, above=0))
        object.__setattr__(self, "scale", check_number("scale", self.scale, above=0))

    def __str__(self) -> str:
        return f"Wishart(df {self.df:.4g}, scale {self.scale:.4g})"
