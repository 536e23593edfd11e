"""The consistency measures of a fit, with their regions' names."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Displayed, Paragraph, Table
from bayes_mrct.errors import InputError, announce
from bayes_mrct.fitting.state import State
from bayes_mrct.inference.average import NO_REFIT
from bayes_mrct.posterior import EffectScale, measures
from bayes_mrct.tables import probabilities, probability_text

#: Retention is shown only if the probability of an overall benefit is at least this.
PROBABLE = 0.9
_GLOBAL = (
    "The margin is the smallest difference between regions that matters clinically. Bean's global "
    "consistency calls a pair of regions inconsistent if the probability that they differ by more "
    "than the margin is above a threshold, and is the weight of the partitions that separate no "
    "such pair. It moves in steps, is 1 if there is no such pair, and is not the probability of an "
    "event."
)


def why_no_retention(scale: EffectScale, prob_benefit: float) -> str:
    """Why no share of the overall effect has a meaning; empty if it has."""
    if not scale.claim.is_one_sided:
        return (
            "Retention has no meaning here, because the claim is of equivalence. The overall "
            "effect should be near none, so there is no benefit of which a region could keep a "
            "share."
        )
    if prob_benefit >= PROBABLE:
        return ""
    return (
        f"Retention has no meaning here, because the trial does not show {scale.claim.words.noun} "
        f"overall: its probability is {probability_text(prob_benefit)}, which is below "
        f"{PROBABLE:g}. There is no established benefit of which a region could keep a share."
    )


@dataclass(frozen=True, repr=False)
class Consistency(Displayed):
    """The result of `Fit.consistency`. Without a margin there is only retention.

    Attributes
    ----------
    margin, threshold, fraction, local_method
        The arguments, with ``retention`` as ``fraction`` and ``local`` as ``local_method``.
    global_
        Bean's global consistency: the weight of the partitions that keep together every pair
        which probably differs by more than the margin. It is a step function of the margin, and
        not the probability of an event. Also ``consistency["global"]``.
    all_pairs
        The probability that every pair of regions lies within the margin.
    warnings
        Any warning about the margin.

    References
    ----------
    Bean (2022), chapter 3. Retention is the Bayesian counterpart of MHLW's Method 1.

    Examples
    --------
    >>> fit.consistency(margin=1.3).local.round(2).tolist()
    [0.99, 0.96, 0.94, 0.38]
    """

    margin: float | None
    threshold: float
    fraction: float
    local_method: str
    global_: float | None
    all_pairs: float | None
    warnings: tuple[str, ...]
    _regions: tuple[str, ...]
    _pairwise: Array | None
    _by_region: dict[str, Array]
    _scale: EffectScale
    _prob_benefit: float = 1.0
    _all_retain: float = math.nan
    _caveats: tuple[str, ...] = ()

    @property
    def all_retain(self) -> float:
        """The probability of an overall benefit of which every region keeps the fraction.

        This is the rule of Quan et al. (2010); with a fraction of 0 it is MHLW's Method 2.
        """
        return self._all_retain

    @property
    def pairwise(self) -> pd.DataFrame | None:
        """The probability that each pair of regions lies within the margin."""
        if self._pairwise is None:
            return None
        return pd.DataFrame(self._pairwise, self._index, list(self._regions), copy=True)

    @property
    def local(self) -> "pd.Series[float] | None":
        """The probability that each region lies within the margin of the other regions' mean."""
        return self._series("local")

    @property
    def retention(self) -> "pd.Series[float]":
        """The probability that each region keeps the fraction of the overall effect.

        Ratios are compared on the log scale. Under non-inferiority, effects count from the margin.
        """
        return self.table()["retention"]

    @property
    def retention_with_benefit(self) -> "pd.Series[float]":
        """The probability that the trial shows a benefit, and each region keeps its fraction of it.

        Unlike :attr:`retention`, it does not count keeping a share of an overall harm. Under
        non-inferiority, a benefit is an effect on the good side of the margin.
        """
        return self.table()["retention_with_benefit"]

    @property
    def _no_retention(self) -> str:
        """Why retention has no meaning here; empty if it has."""
        return why_no_retention(self._scale, self._prob_benefit)

    @property
    def retention_risk_reduction(self) -> "pd.Series[float] | None":
        """For a ratio, retention of the risk reduction, ``1 - ratio``."""
        return self._series("retention_risk_reduction")

    def table(self) -> pd.DataFrame:
        """The measures that belong to single regions, a region to a row."""
        return pd.DataFrame(self._by_region, self._index, copy=True)

    def to_dict(self) -> dict[str, Any]:
        """The measures as in ``results.json``."""
        return {
            "margin": self.margin,
            "threshold": self.threshold,
            "retention_fraction": self.fraction,
            "local_method": self.local_method,
            "global": self.global_,
            "all_pairs": self.all_pairs,
            "all_retain": self.all_retain,
            "pairwise": None if self._pairwise is None else self._pairwise.tolist(),
            "local": None,
            **{name: values.tolist() for name, values in self._by_region.items()},
        }

    def __getitem__(self, name: str) -> Any:
        names: tuple[str, ...] = ("global", "all_pairs", "all_retain", "pairwise", "local")
        names += ("retention", "retention_risk_reduction", "retention_with_benefit")
        if name not in names:
            raise KeyError(f"{name!r} is not among the measures: {', '.join(names)}")
        return getattr(self, "global_" if name == "global" else name)

    def _closing_blocks(self) -> list[Block]:
        return [*map(Paragraph, self._caveats)]

    def _blocks(self, model: str = "") -> list[Block]:
        """``model`` ends each title, where the measures are not those of the model average."""
        regional = self._regional_table("region", model)
        if self.all_pairs is None:
            text = (
                "No margin was stated, so there is no global, pairwise or local consistency. The "
                "margin is the smallest difference between regions that matters clinically."
            )
            return [regional] if model else [Paragraph(text), regional]
        values = {"P(every pair of regions is within the margin)": probability_text(self.all_pairs)}
        explained = []
        if self.global_ is not None:
            name = f"Bean's global consistency (threshold {self.threshold:g})"
            assert self._pairwise is not None
            flagged = (1 - self._pairwise > self.threshold).any()
            values[name] = f"{self.global_:.3f}" if flagged else "no pair is flagged"
            explained = [Paragraph(_GLOBAL, detail=True)]
        title = f"Consistency of all regions at a margin of {self.margin:g}{model}"
        return [*explained, Table(title, {"Measure": values, "Value": values.values()}), regional]

    def _regional_table(self, unit: str, model: str = "") -> Block:
        titles = {
            "local": f"P(within {self.margin or 0:g} of the rest)",
            "retention": f"P(keeps {self.fraction:.0%} of the overall effect)",
            "retention_risk_reduction": f"P(keeps {self.fraction:.0%} of the risk reduction)",
            "retention_with_benefit": f"P(overall benefit, and keeps {self.fraction:.0%} of it)",
        }
        # Where the benefit is all but certain, the joint probability only repeats retention.
        hidden = ["retention_with_benefit"] if self._prob_benefit > 0.9995 else []
        if self._no_retention:
            hidden = [name for name in titles if name != "local"]
        shown = {name: values for name, values in self._by_region.items() if name not in hidden}
        columns = {titles[name]: probabilities(values) for name, values in shown.items()}
        notes = []
        if self.margin is not None:
            refit = ", refitted without this one" * (self.local_method == "refit")
            notes.append(f"The rest is the weighted mean of the others{refit} (local consistency).")
        notes.append(
            self._no_retention
            or f"The probability that every {unit} keeps {self.fraction:.0%} of an overall benefit "
            f"(Quan's rule) is {probability_text(self.all_retain)}."
        )
        if self._scale.null and not self._no_retention:
            over = ", so each ratio is first divided by it" * self._scale.is_ratio
            notes.append(f"Effects count from the non-inferiority margin{over}.")
        if self._scale.is_ratio and not self._no_retention:
            notes.append("The effect is the log ratio; the risk reduction is 1 minus the ratio.")
        if not columns:
            return Paragraph(self._no_retention)
        title = f"Consistency of each {unit}{model}"
        return Table(title, {unit.capitalize(): self._regions, **columns}, " ".join(notes))

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._regions, name="region")

    def _series(self, name: str) -> "pd.Series[float] | None":
        return self.table()[name] if name in self._by_region else None


def _at_margins(
    state: State, margins: Sequence[float], threshold: float, local: str
) -> tuple[Array, Array, Array, Array]:
    """Global, all-pairs, pairwise and local consistency, each with the margin as first axis."""
    average, shares = state.average, state.shares
    widths = np.array([state.description.scale.width(margin) for margin in margins])
    if local == "joint":
        differences = measures.against_others(average.effects, shares)
    elif state.refit is not None:
        differences = state.refit
    else:
        raise InputError(NO_REFIT)
    close = measures.pairwise(average.effects, len(shares), widths)
    overall = [
        measures.global_consistency(one, average.labels, average.probability, threshold)
        for one in close
    ]
    every = measures.all_pairs(average.effects, widths, close)
    return np.array(overall), every, close, measures.within(differences, widths)


def check_options(threshold: float = 0.5, retention: float = 0.5, local: str = "joint") -> None:
    """Refuse options that are out of range."""
    check_number("threshold", threshold, 0, 1)
    if retention != 0:
        check_number("retention, unless 0,", retention, 0, 1)
    check_choice("local", local, ("joint", "refit"))


def assess(
    state: State, margin: float | None, threshold: float, retention: float, local: str
) -> Consistency:
    """Every measure at one margin."""
    check_options(threshold, retention, local)
    effects = state.effects
    scale = state.description.scale
    by_region = {}
    global_ = all_pairs = pairwise = None
    if isinstance(margin, list | tuple | np.ndarray):
        raise InputError("margin takes one value. For a range, use consistency_curve(margins).")
    if margin is not None:
        overall, every, close, near = _at_margins(state, [margin], threshold, local)
        global_, all_pairs, pairwise = float(overall[0]), float(every[0]), close[0]
        margin, by_region["local"] = float(margin), near[0]
    by_region["retention"] = effects.retention(retention, scale.null)
    if scale.is_ratio:
        reduction = effects.retention_of_risk_reduction(retention, scale.null)
        by_region["retention_risk_reduction"] = reduction
    by_region["retention_with_benefit"], all_retain = effects.retention_with_benefit(
        retention, scale
    )
    benefit = float(scale.gain.probability(effects.marginals.one(0))[0])
    asked = (margin, float(threshold), float(retention), local)
    notes, regions = announce(scale.margin_warnings(margin)), state.description.regions
    return Consistency(
        *asked,
        global_,
        all_pairs,
        notes,
        regions,
        pairwise,
        by_region,
        scale,
        benefit,
        all_retain,
        state.description.caveats,
    )


def curve(
    state: State, margins: Sequence[float] | None, threshold: float, local: str
) -> pd.DataFrame:
    """The measures that depend on the margin, over a range of margins, in long form."""
    check_options(threshold, 0, local)
    if margins is None:
        # As far as the gap between the lowest and the highest regional limit.
        span = np.ptp(state.limits[:, 1:])
        margins = state.description.scale.report(np.linspace(0, span, 41)[1:]).tolist()
    if len(margins) == 0:
        raise InputError("margins is empty. Give at least one.")
    overall, every, close, near = _at_margins(state, margins, threshold, local)
    names = np.array(state.description.regions, dtype=object)
    first, second = np.triu_indices(len(names), 1)
    measure = np.repeat(
        ["global", "all_pairs", "local", "pairwise"], [1, 1, len(names), len(first)]
    )
    values = np.column_stack([overall, every, near, close[:, first, second]])
    columns = {
        "margin": np.repeat(np.array(margins, dtype=float), len(measure)),
        "measure": np.tile(measure, len(margins)),
        "region": np.tile([None, None, *names, *names[first]], len(margins)),
        "other": np.tile([*[None] * (2 + len(names)), *names[second]], len(margins)),
        "probability": values.ravel(),
    }
    return pd.DataFrame(columns)
