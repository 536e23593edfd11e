"""A region's assessment as rows of tables, with whatever in it deserves a warning."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.analyses.shift.interaction import region_term
from bayes_mrct.analyses.shift.patients import Patients
from bayes_mrct.analyses.shift.sample import Sample
from bayes_mrct.analyses.shift.steps import (
    MOST_LACKING,
    Bootstrap,
    Comparison,
    Rule,
    is_significant,
)
from bayes_mrct.arrays import Array
from bayes_mrct.errors import DataWarning, listing

#: A ratio needs its divisor to lie this many standard errors above zero. Its 95% interval needs
#: more, since it is unbounded once 2.5% of the replicates have a divisor of zero or less.
_Z_FOR_RATIO, _Z_FOR_INTERVAL = 1.96, 2.33
#: Weights are extreme if one exceeds the first, or if they leave less than the second's share.
_MOST_WEIGHT, _LEAST_EFFECTIVE = 10.0, 0.25
_LEAST_ARM = 10

_CONCERNS = {
    "too few": "Not assessed, with fewer than two patients in an arm there or in the rest: {}.",
    "small": f"Fewer than {_LEAST_ARM} patients in an arm of {{}}. Chance alone may decide a "
    "verdict there, and bootstrap intervals are too narrow.",
    "no overall ratio": "The overall benefit is near zero or negative, so no ratio to it is given.",
    "no ratio": "The benefit in the other regions is near zero or negative (its 95% interval does "
    "not lie above zero), so no ratio to it is given for {}. Read the effects themselves.",
    "no interval": "The benefit in the other regions is barely clear of zero, so the ratios of {} "
    "are unstable and have no interval. Read the effects themselves.",
    "pooling": "Regions differ both in their outcomes and in their share of treated patients, "
    "which distorts an effect that pools them by over a standard error: {}. Ratios and verdicts "
    "use the pooled effects, so they are doubtful.",
    "lacks much": "A region lacks a modifier's level that holds over "
    f"{MOST_LACKING:.0%} of the other patients, so no adjustment for it can be made: {{}}.",
    "lacks little": "A region lacks a rare level of a modifier, so its adjustment covers the "
    "other levels only: {}.",
    "weights": "The weights are extreme, so an adjusted effect depends on few patients: {}.",
    "no test": "The interaction test cannot be made for {}: too few patients share the modifiers' "
    "levels. Such a region cannot pass the second step.",
    "variances": "The interaction test of {} would reject if it allowed only for unequal "
    "variances there and in the rest, so the verdict is doubtful. See interaction_welch_p.",
    "deficit": "At equal levels of the modifiers the benefit is still lower in {}, which the "
    "interaction test does not look at. The region may respond less, or its patients may differ "
    "in ways that these levels miss: the shift that was measured is not the whole explanation.",
}


@dataclass
class Tabulation:
    """Collects the regions' rows, and their concerns so that each kind makes one warning."""

    sample: Sample
    rule: Rule
    effects: Array
    bootstrap: Bootstrap | None
    _rows: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    _concerns: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def __post_init__(self) -> None:
        patients = self.sample.patients
        whole = np.ones(patients.n_regions, bool)
        self._check_pooling("the whole trial", whole, patients.difference(whole)[0])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of all the regions that were added."""
        patients = self.sample.patients
        effect, se = patients.overall
        size = len((patients.main or patients).outcome)
        overall = {"n": size, "effect": effect, "se": se, "null": patients.null}
        overall["p"] = special.ndtr(-_z(patients.benefit(effect), se))
        overall["significant"] = is_significant(patients, self.rule.alpha)
        frames = {name: pd.DataFrame(rows) for name, rows in self._rows.items()}
        # A region that is not assessed has few keys, and must not set the order of the columns.
        columns = list(next(row for row in self._rows["regions"] if "consistent" in row))
        flags = dict.fromkeys(("one_step_overall", "one_step_rest", "consistent"), "boolean")
        regions = frames.pop("regions")[columns].astype(flags)
        return {"overall": pd.DataFrame([overall]), "regions": regions, **frames}

    def warnings(self) -> list[DataWarning]:
        """One warning for each kind of concern."""
        return [
            DataWarning(text.format(listing(self._concerns[kind])))
            for kind, text in _CONCERNS.items()
            if kind in self._concerns
        ]

    def skip(self, region: int) -> None:
        """List a region that is too small to assess."""
        name, size = self.sample.rows.regions[region], self.sample.sizes[region]
        self._concerns["too few"].append(name)
        self._rows["regions"].append({"region": name, "n": size, "step": "not assessed"})

    def add(self, region: int) -> None:
        """Assess a region."""
        patients, rule, name = self.sample.patients, self.rule, self.sample.rows.regions[region]
        comparison = Comparison(patients, self.effects, region)
        (effect, se), (rest, rest_se) = comparison.own, comparison.rest
        overall, overall_se = patients.overall
        rest_z = _z(patients.benefit(rest), rest_se)
        overall_z = _z(patients.benefit(overall), overall_se)
        divisor = patients.benefit(rest) if rest_z >= _Z_FOR_RATIO else np.nan
        overall_divisor = patients.benefit(overall) if overall_z >= _Z_FOR_RATIO else np.nan
        ranked = self._adjust(comparison, float(divisor), rest_z >= _Z_FOR_INTERVAL)

        significant, benefit = is_significant(patients, rule.alpha), patients.benefit(effect)
        (consistent, step), test = comparison.verdict(rule), comparison.interaction
        term, term_se = region_term(patients.dummies, self.effects, comparison.inside)
        term_z = _z(patients.sign * term, term_se)
        keeps_overall, keeps_rest = comparison.one_step(rule.second)
        unweighted = self.effects[comparison.inside].mean()
        self._rows["regions"].append(
            {
                "region": name,
                "n": patients.sizes[region].sum(),
                "effect": effect,
                "se": se,
                "rest_effect": rest,
                "rest_se": rest_se,
                "ratio": benefit / divisor,
                "overall_ratio": benefit / overall_divisor,
                "one_step_rest": significant and keeps_rest,
                "one_step_overall": significant and keeps_overall,
                "interaction_p": test.p,
                "interaction_welch_p": test.welch_p,
                "region_term": term,
                "region_term_se": term_se,
                "region_term_p": 2 * special.ndtr(-abs(term_z)),
                "unweighted_ratio": patients.benefit(unweighted) / divisor,
                "modifier": None if np.isnan(ranked[0]["effect"]) else ranked[0]["modifier"],
                "adjusted_ratio": ranked[0]["ratio"],
                "consistent": consistent,
                "step": step,
            }
        )
        concerns = {
            "small": patients.sizes[region].min() < _LEAST_ARM,
            "no overall ratio": overall_z < _Z_FOR_RATIO,
            "no ratio": rest_z < _Z_FOR_RATIO,
            "no interval": _Z_FOR_RATIO <= rest_z < _Z_FOR_INTERVAL,
            "no test": np.isnan(test.p),
            "variances": step == "second" and test.welch_p < rule.interaction_alpha,
            "deficit": consistent and step == "second" and term_z < -1.96,
        }
        for kind in filter(concerns.__getitem__, concerns):
            self._concerns[kind].append(name)
        self._check_pooling(f"the regions other than {name}", comparison.others, rest)

    def _check_pooling(self, subject: str, members: Array, pooled: float) -> None:
        """Name a pooled difference that lies far from the one within regions."""
        within, se = self._stratified.difference(members)
        if abs(pooled - within) > se and not np.isclose(pooled, within, atol=0):
            self._concerns["pooling"].append(
                f"{subject} ({pooled:.3g} pooled, {within:.3g} within regions)"
            )

    @cached_property
    def _stratified(self) -> Patients:
        return replace(self.sample.patients, stratified=True)

    def _adjust(self, comparison: Comparison, divisor: float, stable: bool) -> list[dict[str, Any]]:
        """The region's adjusted effects, the most favourable first."""
        patients, adjusted = comparison.patients, comparison.adjusted
        limits, known = np.full((4, len(adjusted)), np.nan), ~np.isnan(adjusted)
        if self.bootstrap is not None and known.any():
            effects, rest = self.bootstrap.replicates(comparison)
            limits[:2, known] = np.nanquantile(effects[:, known], [0.025, 0.975], axis=0)
            if stable:
                # A replicate in which the rest gain nothing has a ratio beyond every other.
                divisors = np.maximum(patients.benefit(rest), 1e-12 * divisor)
                ratios = patients.benefit(effects[:, known]) / divisors[:, None]
                bounds = np.nanquantile(ratios, [0.025, 0.975], axis=0)
                if np.abs(bounds).max() < 1e6:
                    limits[2:, known] = bounds
                else:
                    self._concerns["no interval"].append(self._name(comparison))
        modifiers, rows = list(self.sample.levels), []
        for rank, place in enumerate(np.argsort(-patients.benefit(adjusted), kind="stable"), 1):
            rows.append(
                {
                    "region": self._name(comparison),
                    "rank": rank,
                    "modifier": modifiers[place],
                    "ratio": patients.benefit(adjusted[place]) / divisor,
                    "lower": limits[2, place],
                    "upper": limits[3, place],
                    "effect": adjusted[place],
                    "effect_lower": limits[0, place],
                    "effect_upper": limits[1, place],
                    **self._weights(comparison, place, modifiers[place]),
                }
            )
        self._rows["adjusted"] += rows
        return rows

    def _weights(self, comparison: Comparison, place: int, modifier: str) -> dict[str, Any]:
        """List a modifier's levels with their weights, and say what is wrong with these."""
        name, part = self._name(comparison), comparison.patients.modifiers[place]
        counts, rest_counts = comparison.counts[part], comparison.rest_counts[part]
        shares, rest_shares = counts / counts.sum(), rest_counts / rest_counts.sum()
        lacking, levels = comparison.lacking[place], self.sample.levels[modifier][: len(counts)]
        usable = (counts > 0) & (lacking <= MOST_LACKING)
        weights = rest_shares / np.where(usable, shares * (1 - lacking), np.nan)
        sums = self.effects @ comparison.patients.dummies[:, part]
        for level, label in enumerate(levels):
            self._rows["levels"].append(
                {
                    "region": name,
                    "modifier": modifier,
                    "level": label,
                    "n": int(counts[level]),
                    "share": shares[level],
                    "rest_share": rest_shares[level],
                    "weight": weights[level],
                    "trial_effect": sums[level] / ((counts + rest_counts)[level] or np.nan),
                }
            )
        notes, largest, effective = [], np.nan, np.nan
        if lacking > 0:
            absent = " or ".join(np.array(levels)[(counts == 0) & (rest_counts > 0)])
            notes.append(f"no patient with {modifier} {absent}, {lacking:.1%} of the rest")
            kind = "lacks little" if usable.any() else "lacks much"
            self._concerns[kind].append(f"{name} ({notes[-1]})")
        if usable.any():
            largest = weights[usable].max()
            effective = counts.sum() ** 2 / (counts * weights**2)[usable].sum()
            if largest > _MOST_WEIGHT or effective < _LEAST_EFFECTIVE * counts.sum():
                notes.append(
                    f"extreme weights for {modifier}: up to {largest:.1f}, worth {effective:.0f} "
                    f"of {counts.sum():,.0f} patients"
                )
                self._concerns["weights"].append(f"{name} ({notes[-1].partition(' for ')[2]})")
        return {"largest_weight": largest, "effective_n": effective, "note": "; ".join(notes)}

    def _name(self, comparison: Comparison) -> str:
        return self.sample.rows.regions[comparison.region]


def _z(estimate: Array | float, se: float) -> float:
    """An estimate in standard errors; infinite if it is exact and not zero."""
    return float(estimate) / max(se, 1e-300) if estimate else 0.0
