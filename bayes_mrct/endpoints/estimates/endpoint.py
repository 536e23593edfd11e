"""The columns and the prior of a table of estimates."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import special

from bayes_mrct.arguments import as_tuple, check_column, check_columns, check_flag, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial
from bayes_mrct.data.guards import lookalikes, overlap
from bayes_mrct.endpoints.estimates.covariance import pool_rows, read_covariance
from bayes_mrct.endpoints.estimates.model import TABLE, TableData
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import Description
from bayes_mrct.model.regression import whole_numbers
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import Resolver

#: An estimate further than this from its interval's middle, in half-widths, is not rounding.
_LOPSIDED = 0.25


@dataclass(frozen=True)
class Estimates(Endpoint):
    """Regional effects with standard errors or intervals, one region a row.

    Parameters
    ----------
    measure
        ``"difference"``, ``"risk_difference"``, ``"hazard_ratio"``, ``"odds_ratio"``,
        ``"risk_ratio"`` or ``"rate_ratio"``.
    estimate
        The column of estimates. Its cells may hold their intervals too: ``0.87 (0.78-0.97)``.
    se
        The column of standard errors. For a ratio it is always that of the logarithm.
    lower, upper
        Or the columns of confidence limits.
    covariance
        Or the columns of the estimates' covariance matrix, one for each row and in the rows' order.
        For a ratio it is always that of the logarithms.
    level
        The intervals' level.
    log_scale
        Whether the ratios and their limits are already logarithms.
    size
        The column of patients, which weights the regions in the overall effect. Without it they
        are weighted by precision.
    better
        ``"lower"`` or ``"higher"``. If not given it is ``"lower"``, with a warning unless the
        measure is a hazard or rate ratio.
    noninferiority
        The non-inferiority margin, on the reported scale.
    equivalence
        The margin of equivalence, on the reported scale. The summary then has ``prob_equivalent``.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, whose
    method is applied here to normal estimates.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    >>> print(f"{mrct.fit(trial, endpoint).summary().loc['North America', 'estimate']:.2f}")
    1.12
    """

    measure: str
    estimate: str
    _: KW_ONLY
    se: str | None = None
    lower: str | None = None
    upper: str | None = None
    covariance: Sequence[str] | None = None
    level: float = 0.95
    log_scale: bool = False
    size: str | None = None
    better: str | None = None
    noninferiority: float | None = None
    equivalence: float | None = None

    # A table of differences without sizes has no default prior.
    _placeholder_prior = Prior(effect=Normal(0, 1))

    def __post_init__(self) -> None:
        check_column("estimate", self.estimate)
        check_columns(self, ("se", "lower", "upper", "size"))
        check_flag("log_scale", self.log_scale)
        object.__setattr__(self, "level", check_number("level", self.level, 0, 1))
        object.__setattr__(self, "noninferiority", self._scale.noninferiority)
        object.__setattr__(self, "equivalence", self._scale.equivalence)
        if (self.lower is None) != (self.upper is None) or (self.se and self.lower):
            raise InputError("Give either se, or both lower and upper.")
        if self.covariance is not None:
            object.__setattr__(self, "covariance", as_tuple(self.covariance))
            for column in self.covariance:
                check_column("Each of covariance", column)
            if self.se or self.lower:
                raise InputError("covariance takes the place of se, lower and upper. Remove them.")
        if self.log_scale and not self._scale.is_ratio:
            raise InputError("log_scale is for ratios; a difference is taken as it stands.")

    @property
    def _scale(self) -> EffectScale:
        return EffectScale(
            self.measure, self.better or "lower", self.noninferiority, self.equivalence
        )

    def _model(self, trial: Trial, prior: Prior) -> Model:
        prior._refuse_others((), "estimates")
        if trial.control is not None:
            raise InputError(
                "A table of estimates has one row for each region, and no arms: "
                "leave out `arm` and `control`."
            )
        named = (
            self.estimate,
            self.se,
            self.lower,
            self.upper,
            self.size,
            *(self.covariance or ()),
        )
        rows = trial.select([column for column in named if column is not None])
        if self.covariance is None:
            estimate, se = self._read(rows)
            covariance = np.diag(se**2)
        else:
            estimate = rows.estimates(self.estimate, self.level)[0]
            estimate = self._to_model(rows, self.estimate, estimate)
            covariance = read_covariance(rows, self.covariance, trial.options["region"])
        size = None if self.size is None else whole_numbers(rows, self.size, 1)
        overlap.check_total(rows, self.size, size)
        rows.count_patients(size)
        if self.se is not None:
            lookalikes.warn_of_variance(rows.column(self.se), se, size, self.measure)
        for column in map(rows.column, filter(None, (self.lower, self.upper))):
            lookalikes.warn_of_level(column, self.level)
        if self.better is None and self.measure not in ("hazard_ratio", "rate_ratio"):
            text = f"A lower {self._scale.label} was taken to be better. State `better` to be sure."
            rows.warnings.append(DataWarning(text))

        estimates = pool_rows(estimate, covariance, rows.region)
        precision = 1 / np.diag(estimates.covariance)
        size = None if size is None else np.bincount(rows.region, size)
        resolver = Resolver(prior)
        effect = resolver.effect(self.measure, self._unit(prior, precision, size))
        weight = precision if size is None else size
        text = f"Normal model for each region's estimated {self._scale.label}"
        if self._scale.is_ratio:
            text += ", on the log scale"
        text += ", with their covariance." if self.covariance else "."
        if len(rows) > len(weight):
            text += " Rows of a pooled region are combined by inverse variance."
        if size is None:
            text += " Regions are weighted by their precision."
        description = Description(
            model=text,
            scale=self._scale,
            regions=rows.regions,
            sizes=None if size is None else tuple(int(n) for n in size),
            shares=tuple((weight / weight.sum()).tolist()),
            priors=resolver.account | {"partitions": str(prior.partitions)},
        )
        return Model(
            family=TABLE,
            data=TableData(estimates),
            priors=ParameterPriors(effect=effect),
            description=description,
            prior=prior,
            counts=rows.counts,
            warnings=(*rows.warnings, *resolver.warnings),
            dims={"effect": ("region",)},
            coords={"region": list(rows.regions)},
        )

    def _unit(self, prior: Prior, precision: Array, size: Array | None) -> float:
        """For a difference, the residual SD that the table implies under 1:1 allocation."""
        if self._scale.is_ratio or prior.effect or prior.expected:
            return 1.0
        if size is None:
            raise InputError(
                "The default prior for a difference needs the regions' sizes, from which it takes "
                "the outcome's SD. Name their column as `size`, or state prior.effect."
            )
        return float(np.sqrt(size.sum() / precision.sum()) / 2)

    def _read(self, rows: Rows) -> tuple[Array, Array]:
        """Each row's estimate and standard error, on the model's scale."""
        estimate, lower, upper = rows.estimates(self.estimate, self.level)
        if self.lower is not None and self.upper is not None:
            lower = rows.numeric(self.lower)
            upper = rows.numeric(self.upper)
        low_column = self.lower or self.estimate
        if self.se is not None:
            se = rows.numeric(self.se)
            rows.refuse(se <= 0, self.se, "standard errors of zero or less", "Correct them.")
            return self._to_model(rows, self.estimate, estimate), se
        if lower is None or upper is None:
            raise InputError(
                f"{rows.source}, column {self.estimate!r}: the estimates come without their "
                "uncertainty. Name a column as `se`, or two as `lower` and `upper`."
            )
        remedy = "Check for swapped columns or a slip in typing."
        rows.refuse(lower >= upper, low_column, "a lower limit that is not below the upper", remedy)
        outside = (estimate < lower) | (estimate > upper)
        rows.refuse(outside, self.estimate, "an interval that excludes its estimate", remedy)
        estimate = self._to_model(rows, self.estimate, estimate)
        lower = self._to_model(rows, low_column, lower)
        upper = self._to_model(rows, self.upper or self.estimate, upper)
        lopsided = np.abs(2 * estimate - lower - upper) > _LOPSIDED * (upper - lower)
        if lopsided.any():
            names = dict.fromkeys(rows.regions[code] for code in rows.region[lopsided])
            rows.warnings.append(
                DataWarning(
                    f"The intervals of {listing(names)} are far from symmetric on the model's "
                    "scale, so a normal approximation may be poor. Check them, `measure` and "
                    "`log_scale`."
                )
            )
        return estimate, (upper - lower) / (2 * special.ndtri((1 + self.level) / 2))

    def _to_model(self, rows: Rows, column: str, values: Array) -> Array:
        if self.measure == "risk_difference" and column == self.estimate:
            remedy = "Write ten percentage points as 0.1, or set measure = 'difference'."
            rows.refuse(np.abs(values) > 1, column, "risk differences beyond -1 and 1", remedy)
        if not self._scale.is_ratio:
            return values
        if not self.log_scale:
            remedy = "Correct them or, if they are logarithms, set log_scale = true."
            rows.refuse(values <= 0, column, "ratios of zero or less", remedy)
            return np.log(values)
        if column == self.estimate and values.min() > 0.3 and 0.6 < np.median(values) < 1.5:
            rows.warnings.append(
                DataWarning(
                    f"log_scale is true, but the values of {column!r} lie around 1, as ratios do. "
                    "If they are not logarithms, remove log_scale."
                )
            )
        return values
