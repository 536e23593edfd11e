"""The hierarchical comparator: its options, its default priors, and the two routes to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.analyses.comparators import quadrature
from bayes_mrct.arguments import check_choice, from_table
from bayes_mrct.arrays import Array
from bayes_mrct.builders.hierarchical_priors import Between, Spread
from bayes_mrct.errors import InputError, MrctWarning
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.inference import Settings, Variables
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.model.contract import Model
from bayes_mrct.posterior import Draws, Effects, Marginals
from bayes_mrct.priors import Gamma, Normal

if TYPE_CHECKING:
    import pymc as pm

#: The default scale of the SD between regions, as a fraction of the unit-information SD.
_SPREAD = 0.25
_NODES = 160
_QUANTILES = np.array([0.5, 0.025, 0.975])
#: Gives about so many joint draws, as four chains in a row.
Sampler = Callable[[int, np.random.Generator], Variables]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keys of ``[compare.hierarchical]``, which ``compare`` describes."""

    mean: Normal | None = None
    sd: Spread | None = None
    precision: Gamma | None = None
    data: str | None = None
    method: str = "auto"
    draws: int | None = None

    def __post_init__(self) -> None:
        for name, kind in (("mean", Normal), ("sd", Spread), ("precision", Gamma)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, from_table(name, kind, getattr(self, name)))
        if self.sd is not None and self.precision is not None:
            raise InputError("sd and precision both set the spread between regions: keep one.")
        if self.data is not None:
            check_choice("data", self.data, ("estimates", "patients"))
        check_choice("method", self.method, ("auto", "quadrature", "nuts"))
        if self.draws is not None:
            Settings(draws=self.draws)

    def priors(self, effect: Normal, unit_information: float) -> tuple[Normal, Between]:
        """The priors of the mean and the spread, given the defaults' sources in outcome units."""
        spread = self.sd or self.precision or Spread("half-normal", _SPREAD * unit_information)
        return self.mean or effect, spread


@dataclass(frozen=True)
class Posterior:
    """What either route gives.

    Attributes
    ----------
    marginals
        The common mean, and then each region's effect.
    between_sd
        Its median and 95% limits.
    """

    marginals: Marginals
    effects: Effects
    new_region: Marginals
    between_sd: Array
    mean_precision: float | None
    sample: Sampler
    route: str
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[MrctWarning, ...] = ()


@dataclass(frozen=True)
class Specification:
    """The options, settled for one model."""

    model: Model
    mean: Normal
    between: Between
    on_patients: bool
    by_nuts: bool
    priors: dict[str, str]

    @classmethod
    def of(cls, model: Model, options: Options) -> "Specification":
        """Fill in the defaults, and refuse what the model cannot do."""
        linear = _linear_likelihood(model) is not None
        on_patients = options.data == "patients" or (linear and options.data is None)
        if on_patients and model.analysis_set is None:
            raise InputError(
                "In hierarchical: data = 'patients' needs an endpoint with patients' rows. "
                "Use data = 'estimates'."
            )
        exact = linear or not on_patients
        if options.method == "quadrature" and not exact:
            raise InputError(
                "In hierarchical: on patients, only a continuous outcome has a quadrature. "
                "Use method = 'nuts', or data = 'estimates'."
            )
        if options.mean and options.mean.scale and model.residual_sd is None:
            raise InputError(
                "In hierarchical: mean has scale 'sigma', but this model has no residual SD. "
                "Remove scale, and give sd on the model's scale."
            )
        width = model.unit_information_sd
        effect_prior = model.effect_prior or Normal(0, width)
        mean, between = options.priors(effect_prior._centre, width)
        mean = model.in_outcome_units(mean)
        spread = "precision" if isinstance(between, Gamma) else "SD"
        priors = {
            "mean": f"{mean}" + "; default" * (options.mean is None),
            f"{spread} between regions": f"{between}"
            + "; default" * (options.sd is None and options.precision is None),
        }
        by_nuts = options.method == "nuts" or not exact
        return cls(model, mean, between, on_patients, by_nuts, priors)

    def pymc_model(self, fixed: FixedEffects | None) -> "pm.Model":
        """The model for PyMC; ``fixed`` brings the estimates, if it is on those."""
        from bayes_mrct.builders import hierarchical

        regions = self.model.description.regions
        if fixed is None:
            separate = self.model.pymc_model(np.arange(len(regions)))
            own = self.model.observed
            guide = own.estimate[1:], own.se[1:]
            return hierarchical.on_patients(separate, *guide, self.mean, self.between)
        return hierarchical.on_estimates(regions, *fixed.regions, self.mean, self.between)

    def solve(self, fixed: FixedEffects | None, settings: Settings) -> Posterior:
        """The posterior; ``fixed`` is as for :meth:`pymc_model`."""
        if self.by_nuts:
            return self._sample(fixed, settings)
        priors = (self.mean, self.between, _NODES)
        if fixed is None:
            likelihood = _linear_likelihood(self.model)
            assert likelihood is not None
            found = quadrature.hierarchical_linear(likelihood, *priors)
        else:
            estimate, se = fixed.regions
            found = quadrature.hierarchical_estimates(estimate, se, *priors)
        precision = self._mean_precision(found.weights, found.between_sd)
        spread = found.between_sd_quantiles(_QUANTILES)
        parts = (found.marginals, found.effects, found.new_region, spread, precision)
        return Posterior(*parts, found.sample, "quadrature")

    def _sample(self, fixed: FixedEffects | None, settings: Settings) -> Posterior:
        from bayes_mrct.inference.pymc_models import nuts

        names = ["overall_effect", "effect", "between_sd"]
        tree = nuts.sample_nuts(
            self.pymc_model(fixed),
            draws=settings.draws,
            seed=settings.seed,
            progress=settings.progress,
            label="Sampling the hierarchical model",
            target_accept=0.95,
            var_names=names,
        )
        draws = nuts.flat_draws(tree)
        mixing = nuts.Mixing.of(draws, names)
        mean, effect, sd = (draws[name] for name in names)
        weights = np.full(len(mean), 1 / len(mean))
        labels = np.tile(np.arange(effect.shape[1]), (len(mean), 1))
        return Posterior(
            Marginals(weights, np.vstack([mean, effect.T])),
            Draws(weights, labels, effect),
            Marginals(weights, mean[None], sd[None]),
            np.quantile(sd, _QUANTILES),
            self._mean_precision(weights, sd),
            partial(_as_sampled, {name: draws[name] for name in names}),
            f"NUTS ({mixing})",
            {"r_hat": mixing.r_hat, "ess": mixing.ess, "divergences": mixing.divergences},
            mixing.warnings("the hierarchical model"),
        )

    def _mean_precision(self, weights: Array, sd: Array) -> float | None:
        """It is infinite under any prior with a positive density at an SD of zero."""
        return float(weights @ sd**-2.0) if isinstance(self.between, Gamma) else None


def _as_sampled(draws: Variables, size: int, rng: np.random.Generator) -> Variables:
    return draws


def _linear_likelihood(model: Model) -> Quadratic | None:
    """The likelihood, if it is a linear model's, for which quadrature on the patients is exact."""
    likelihood = None if model.residual_sd is None else model.regional_likelihood
    return likelihood if isinstance(likelihood, Quadratic) else None
