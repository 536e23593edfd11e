"""Rules that every endpoint follows in turning a stated prior into numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bayes_mrct.data import Covariates
from bayes_mrct.errors import InputError, MrctWarning, PriorWarning, suggestion
from bayes_mrct.priors.distributions import Gamma, Normal
from bayes_mrct.priors.specification import Prior

#: The SD of an effect's prior that carries about as much information as one patient or event.
UNIT_INFORMATION_SD = {
    "difference": 2.0,
    "risk_difference": 2.0,
    "hazard_ratio": 2.0,
    "rate_ratio": 2.0,
    "risk_ratio": 2.0,
    "odds_ratio": 4.0,
}
#: The default prior SD of the change in the linear predictor over one SD of a covariate.
COVARIATE_SD = 2.5
#: The default prior SD of a log odds or log rate, about the crude one.
INTERCEPT_SD = 3.0
_BEAN_FACTOR = 10.0


@dataclass
class Resolver:
    """Resolves one prior after another, and keeps a description of each for the printed fit.

    Parameters
    ----------
    residual_sd
        For a model whose normal priors are in residual SDs, the estimate that converts an ``sd``
        given in the outcome's units.
    """

    prior: Prior
    residual_sd: float | None = None
    account: dict[str, str] = field(default_factory=dict)
    warnings: list[MrctWarning] = field(default_factory=list)

    def normal(self, name: str, stated: Normal | None, default: Normal, why: str = "") -> Normal:
        """The stated prior in the model's own terms, or else the default."""
        if stated is None:
            self.account[name] = f"{default}; default{why}"
            return default
        self.account[name] = str(stated)
        if self.residual_sd is None and stated.scale:
            raise InputError(
                f"The prior for {name} has scale 'sigma', but this model has no residual SD. "
                "Remove scale, and give sd on the model's scale."
            )
        if self.residual_sd is None or stated.scale:
            return stated
        converted = Normal(stated.mean, stated.sd / self.residual_sd, "sigma")
        self.account[name] += f", used as {converted}"
        return converted

    def gamma(self, name: str, stated: Gamma | None, default: Gamma, why: str = "") -> Gamma:
        """The stated prior, or else the default."""
        self.account[name] = str(stated) if stated else f"{default}; default{why}"
        return stated or default

    def effect(self, measure: str, unit: float = 1.0) -> Normal:
        """The effect's prior; ``unit`` is a residual SD for differences that come without one."""
        default = Normal(0, UNIT_INFORMATION_SD[measure] * unit, self._scale)
        expected = self.prior.expected
        if expected is None:
            return self.normal("effect", self.prior.effect, default, " (unit information)")
        # Bean centres a difference on no effect, and a log ratio on its expected value.
        is_ratio = measure.endswith("ratio")
        mean = expected.effect if is_ratio else 0.0
        if self._scale:
            text = (
                "Bean's rule takes ten times the expected value as a number of residual SDs, so "
                "this prior, and the partition probabilities, change with the outcome's units. "
                "Report the units, or use the default prior."
            )
            self.warnings.append(PriorWarning(text))
        elif is_ratio and 0.5 <= (value := expected.effect) <= 3:
            text = (
                f"prior.expected.effect is on the log scale, so {value:g} means a ratio of "
                f"{math.exp(value):.3g}. For a ratio of {value:g}, give {math.log(value):.4g}."
            )
            self.warnings.append(PriorWarning(text))
        return self._bean("effect", mean, expected.effect)

    @property
    def states_intercept(self) -> bool:
        """Whether the user set the intercept's prior, which then refers to the control arm."""
        expected = self.prior.expected
        return self.prior.intercept is not None or bool(expected and expected.control is not None)

    def intercept(self, default: Normal) -> Normal:
        """The prior of each region's intercept."""
        expected = self.prior.expected
        if expected and expected.control is not None:
            return self._bean("intercept", expected.control, expected.control)
        why = ", for a region's average patient"
        return self.normal("intercept", self.prior.intercept, default, why)

    def covariates(self, covariates: Covariates, unit: float = 1.0) -> list[Normal]:
        """A prior for each covariate's coefficient; ``unit`` widens the default."""
        stated = self.prior.covariate
        if isinstance(stated, Mapping):
            known: Sequence[str] = list(dict.fromkeys([*covariates.sources, *covariates.names]))
            for name in stated:
                if name not in known:
                    advice = suggestion(name, known) if known else "The model has no covariates."
                    raise InputError(
                        f"prior.covariate refers to {name!r}, which is not a covariate in the "
                        f"model. {advice}"
                    )
        priors = []
        for name, source, sd, is_dummy in zip(
            covariates.names, covariates.sources, covariates.sds, covariates.is_dummy, strict=True
        ):
            own = stated.get(name, stated.get(source)) if isinstance(stated, Mapping) else stated
            # A level counts as a covariate with an SD of one half, however rare it is.
            default = Normal(0, COVARIATE_SD * unit / (0.5 if is_dummy else sd), self._scale)
            priors.append(self.normal(f"covariate {name}", own, default))
        return priors

    @property
    def _scale(self) -> str | None:
        return None if self.residual_sd is None else "sigma"

    def _bean(self, name: str, mean: float, expected: float) -> Normal:
        prior = Normal(mean, _BEAN_FACTOR * abs(expected), self._scale)
        self.account[name] = f"{prior}; Bean's rule"
        return prior
