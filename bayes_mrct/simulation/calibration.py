"""Finding the decision threshold, or the partition prior, that holds a false positive rate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import as_tuple, check_choice, check_keys, check_number, from_table
from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Displayed, Facts
from bayes_mrct.errors import ApproximationWarning, InputError, announce
from bayes_mrct.priors import Prior
from bayes_mrct.simulation.arguments import Scenarios, read_inference, read_scenarios
from bayes_mrct.simulation.generators.base import Trials
from bayes_mrct.simulation.run import simulate
from bayes_mrct.simulation.study import targets
from bayes_mrct.simulation.tally import mean_and_error, moments
from bayes_mrct.simulation.weighting import overall_shares
from bayes_mrct.tables import jsonable

_ALPHAS = np.arange(-10, 10.25, 0.5)
_OPTIONS = (
    *("replicates", "seed", "threshold", "compare", "inference"),
    *("workers", "scheduler", "checkpoints", "progress"),
)
#: Below this many expected false positives, the tail that fixes the answer is too thin.
_FEWEST_FALSE = 20


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Displayed):
    """A value that holds a false positive rate. Made by :func:`calibrate`.

    Attributes
    ----------
    by, level, target
        The arguments of :func:`calibrate`.
    value
        The threshold, or alpha.
    rate, mcse, scenario
        The false positive rate at that value and its Monte Carlo error, in the worst scenario.
    safe_value
        The value at which the rate is two Monte Carlo errors below the target; None if no value
        that was tried is.
    """

    by: str
    level: str
    target: float
    value: float
    rate: float
    mcse: float
    scenario: str
    safe_value: float | None
    warnings: tuple[str, ...]
    _curve: pd.DataFrame

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"calibration"``: each scenario's rate over a range of values, with its error."""
        return {"calibration": self._curve.copy()}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as values that JSON can hold."""
        public = {name: value for name, value in vars(self).items() if name != "_curve"}
        return dict(jsonable(public | {"curve": self._curve.to_dict("records")}))

    def _blocks(self) -> Iterator[Block]:
        safe = "none of those tried" if self.safe_value is None else f"{self.safe_value:.5g}"
        rate = f"{self.rate:.4f} in {self.scenario!r} (Monte Carlo error {self.mcse:.4f})"
        yield Facts(
            {"Highest rate": rate, f"Safe {self.by}": safe},
            f"Calibration: {self.by} {self.value:.5g} holds the {self.level} false positive rate "
            f"at {self.target:g}",
            "The safe value keeps the rate two Monte Carlo errors below the target.",
        )


def calibrate(
    trials: Trials,
    scenarios: Scenarios | None = None,
    *,
    target: float = 0.025,
    by: str = "threshold",
    level: str = "regional",
    method: str = "bma",
    prior: Prior | Mapping[str, Any] | None = None,
    alphas: Sequence[float] | None = None,
    **options: Any,
) -> Calibration:
    """Find the most lenient rule that holds a false positive rate in every scenario.

    Every value is judged on the same simulated trials. Scenarios without a null are left out.

    Parameters
    ----------
    trials, scenarios, prior
        As for :func:`simulate`.
    target
        The one-sided false positive rate to hold.
    by
        ``"threshold"`` finds the lowest probability of benefit above which to reject. ``"alpha"``
        finds the lowest of ``alphas``, which borrows most, for the ``"power"`` partition prior, or
        for the ``"exponential"`` one if ``prior`` has it.
    level
        ``"regional"`` holds the mean rate of the null regions; ``"overall"`` the overall test's.
    method
        The method whose threshold is wanted.
    alphas
        The values to try; by default -10 to 10 in steps of a half.
    options
        ``replicates``, ``seed``, ``threshold``, ``compare``, ``inference``, ``workers``,
        ``scheduler``, ``checkpoints`` and ``progress``, as for :func:`simulate`.

    Returns
    -------
    Calibration
        The value that was found, and the false positive rate that it gives.

    Examples
    --------
    Borrowing from two regions that benefit needs a stricter threshold than the nominal 0.9.

    >>> from bayes_mrct.simulation import ContinuousTrials
    >>> trials = ContinuousTrials(sizes=[200, 200, 80], effects=[1, 1, 0], sd=3, better="higher")
    >>> calibrate(trials, target=0.1, replicates=200, workers=1).value > 0.95
    True
    """
    nulls = check_calibration(
        trials, scenarios, target, by, level, method, alphas, options.get("inference")
    )
    check_keys("calibrate", options, _OPTIONS)
    if by == "alpha":
        values, priors = _alpha_priors(prior, alphas)
        result = simulate(trials, nulls, methods=(), priors=priors, **options)
        name = "overall_rejection" if level == "overall" else "false_positive_rate"
        tried = result.dataset.sel(analysis=list(priors))
        rate, error = tried[name].to_numpy(), tried[f"{name}_mcse"].to_numpy()
    else:
        result = simulate(
            trials, nulls, prior=prior, methods=[method], keep_replicates=True, **options
        )
        rows, prefix = result.replicates.sel(analysis=method), "overall_" * (level == "overall")
        benefit, null = (
            rows[f"{prefix}prob_benefit"].to_numpy(),
            rows[f"{prefix}is_null"].to_numpy(),
        )
        values, rate, error = _over_thresholds(benefit, null, target)

    held, safe = (rate <= target).all(axis=0), (rate + 2 * error <= target).all(axis=0)
    if not held.any():
        best = np.argmin(np.nan_to_num(rate.max(axis=0), nan=2))
        raise InputError(
            f"No {by} that was tried holds the {level} false positive rate at {target:g}: the "
            f"nearest, {values[best]:.5g}, gives {rate[:, best].max():.4f}. "
            + ("Raise threshold, or calibrate that instead." if by == "alpha" else "Raise target.")
        )
    chosen, warnings = held.argmax(), []
    worst, replicates = rate[:, chosen].argmax(), result._about["replicates"]
    if replicates * target < _FEWEST_FALSE:
        warnings.append(
            ApproximationWarning(
                f"{replicates:,} replicates give too few false positives to calibrate a rate of "
                f"{target:g}. Use at least {np.ceil(_FEWEST_FALSE / target):,.0f}."
            )
        )
    curve = {
        "scenario": np.repeat(list(nulls), len(values)),
        by: np.tile(values, len(nulls)),
        "rate": rate.ravel(),
        "mcse": error.ravel(),
    }
    return Calibration(
        *(by, level, target, float(values[chosen])),
        *(float(rate[worst, chosen]), float(error[worst, chosen]), list(nulls)[worst]),
        float(values[safe.argmax()]) if safe.any() else None,
        (*result.warnings, *announce(warnings)),
        pd.DataFrame(curve),
    )


def check_calibration(
    trials: Trials,
    scenarios: Scenarios | None,
    target: float = 0.025,
    by: str = "threshold",
    level: str = "regional",
    method: str = "bma",
    alphas: Sequence[float] | None = None,
    inference: Mapping[str, Any] | None = None,
) -> dict[str, Trials]:
    """Refuse a calibration that makes no sense; return the scenarios that have a null."""
    check_number("target", target, 0, 0.5)
    check_choice("by", by, ("threshold", "alpha"))
    check_choice("level", level, ("regional", "overall"))
    if by == "alpha" and method != "bma":
        raise InputError("alpha belongs to the model average. Leave method out.")
    if by != "alpha" and alphas is not None:
        raise InputError("alphas is used only with by = 'alpha'. Set that, or leave it out.")
    if method == "mhlw":
        raise InputError("'mhlw' tests no hypothesis, so it has no threshold. Name another method.")
    part = slice(0, 1) if level == "overall" else slice(1, None)
    read = read_scenarios(trials, scenarios)
    weights = read_inference(inference, trials).weights
    nulls = {
        name: one
        for name, one in read.items()
        if targets(one, overall_shares(one, weights))[1][part].any()
    }
    if not nulls:
        raise InputError(
            f"No scenario has a null {level} effect, so there is no false positive rate to hold. "
            "Add one in which the treatment does nothing, or lies at the margin."
        )
    return nulls


def _alpha_priors(prior: Any, alphas: Sequence[float] | None) -> tuple[Array, dict[str, Prior]]:
    given = _ALPHAS if alphas is None else as_tuple(alphas)
    values = np.unique([check_number("Each of alphas", alpha) for alpha in given])
    if not len(values):
        raise InputError("alphas is empty. Give at least one.")
    base = from_table("prior", Prior, {} if prior is None else prior)
    kind = "power" if base.partitions.type == "uniform" else base.partitions.type
    return values, {
        f"alpha {alpha}": replace(base, partitions=replace(base.partitions, type=kind, alpha=alpha))
        for alpha in values.tolist()
    }


def _over_thresholds(benefit: Array, null: Array, target: float) -> tuple[Array, Array, Array]:
    """Thresholds about the one that gives the target, and each scenario's rate and error at them.

    The arguments run over the scenarios. Replicates in which a null's method failed are left out.
    """
    tested = []
    for rows, mask in zip(benefit, null, strict=True):
        rows = rows.reshape(len(rows), -1)[:, np.atleast_1d(mask)]
        tested.append(rows[~np.isnan(rows).any(axis=1)])
    if not all(map(len, tested)):
        raise InputError("In some scenario the method failed in every replicate. See `simulate`.")
    levels = 1 - target * np.arange(4, 81) / 40
    worst = np.max([np.quantile(rows, levels, method="inverted_cdf") for rows in tested], axis=0)
    values = np.unique(worst)
    held = [[moments((rows > value).mean(axis=1)) for value in values] for rows in tested]
    return values, *mean_and_error(np.moveaxis(np.array(held), -1, 0))
