"""The parts of a model of imputed copies. Each asks the copies' own, and pools by Rubin's rules."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows
from bayes_mrct.display import Table
from bayes_mrct.errors import Unsupported
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.estimators.rubin import Pooled, pooled_normal
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.arm_check import ArmStatistic
from bayes_mrct.model.classical import BY_REGION, Classical, EffectColumns, Subgroup
from bayes_mrct.model.contract import Model, analysis_set_of
from bayes_mrct.model.imputed_checks import enough_copies, enough_variation
from bayes_mrct.model.normal import NormalPredictive, normal_family
from bayes_mrct.model.patients import AnalysisSet
from bayes_mrct.model.records import Check
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.tables import numbers, percentages

_MOST_CHECKED_DRAWS = 500


@dataclass(frozen=True)
class ImputedData:
    """A model of each copy. ``first_rows`` places the first copy's rows in the trial."""

    copies: tuple[Model, ...]
    first_rows: Array

    @cached_property
    def pooled(self) -> Pooled:
        """The copies' fixed effects, pooled."""
        return Pooled.of([fit.effects for fit in self.fits])

    @cached_property
    def estimates(self) -> JointNormal:
        """The regions' pooled estimates, with their covariance."""
        return _pooled_regions(self.fits)

    @property
    def fits(self) -> list[FixedEffects]:
        """Each copy's fixed effects."""
        return [model.classical.fixed_effects for model in self.copies]

    @cached_property
    def orders(self) -> list[Array]:
        """For each copy, the place of each of its patients in the first."""
        copies = [analysis_set_of(model).rows for model in self.copies]
        first = copies[0]
        if (key := first.patient_key) is None or key.codes(first).max() + 1 < len(first):
            raise Unsupported(
                "Subgroups of imputed copies need `id`, to find each patient in every copy."
            )
        as_listed = np.arange(len(first))
        return [as_listed if _in_one_order(x, first) else key.match(x, first) for x in copies]

    @property
    def outcomes(self) -> list[Array]:
        """Each copy's outcomes, in the order of the first; without ids, as each cell lists them."""
        analysed = [analysis_set_of(model) for model in self.copies]
        try:
            places = [np.argsort(order) for order in self.orders]
        except Unsupported:
            ranks = np.argsort(np.argsort(analysed[0].design.cell, kind="stable"))
            # Copies of a table of counts may have other rows.
            analysed = [x for x in analysed if len(x.rows) == len(ranks)]
            places = [np.argsort(x.design.cell, kind="stable")[ranks] for x in analysed]
        return [x.outcomes.values[at] for x, at in zip(analysed, places, strict=True)]


ImputedModel = Model[ImputedData, ParameterPriors]


@dataclass(frozen=True)
class PooledFit(Classical):
    """Rows and modifiers are given for the first copy, and stand for the same patients in all."""

    data: ImputedData

    @property
    def method(self) -> str:
        return f"{self._each[0].method} The copies are pooled by Rubin's rules."

    @property
    def protocol(self) -> str:
        return (
            f"{self._each[0].protocol} Its estimates and standard errors in {len(self._each)} "
            "imputed copies are pooled by Rubin's rules, with a t interval."
        )

    def fit(self, effects: EffectColumns = BY_REGION, keep: Array | None = None) -> FixedEffects:
        if keep is None and effects.modifiers is None:
            if effects.by_region:
                return _pooled_fit(self.data.fits)
            return _pooled_fit([classical.fit(effects) for classical in self._each])
        fits = []
        for classical, order in zip(self._each, self.data.orders, strict=True):
            modifiers = None if effects.modifiers is None else effects.modifiers[order]
            rows = None if keep is None else keep[order]
            fits.append(classical.fit(replace(effects, modifiers=modifiers), rows))
        return _pooled_fit(fits)

    def primary(self) -> Primary:
        """A copy's primary analysis may have a score interval, so those analyses are pooled."""
        results = [classical.primary() for classical in self._each]
        each = [Estimated(np.array(x.estimate), np.array(x.se), x.df) for x in results]
        pooled = Pooled.of(each).effects
        return Primary(self.protocol, float(pooled.estimate), float(pooled.se), float(pooled.df))

    def subgroup(self, keep: Array) -> Subgroup:
        pairs = zip(self._each, self.data.orders, strict=True)
        each = [classical.subgroup(keep[order]) for classical, order in pairs]
        fitted = [part.effects for part in each if part.effects is not None]
        events = [part.events for part in each if part.events is not None]
        return Subgroup(
            patients=each[0].patients,
            events=np.mean(events, axis=0).round() if events else None,
            effects=Pooled.of(fitted).effects if len(fitted) == len(each) else None,
        )

    @property
    def _each(self) -> list[Classical]:
        return [model.classical for model in self.data.copies]


class ImputedPredictive(NormalPredictive):
    """The pooled estimates are what is observed, but the arms are checked in the first copy."""

    model: ImputedModel

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        first = self.model.data.copies[0]
        effect = draws["effect"][:: math.ceil(len(draws["effect"]) / _MOST_CHECKED_DRAWS)]
        of_first = {"effect": effect} | first.averager.draws_given(effect, rng)
        statistics = first.predictive.arm_check(of_first, rng)
        return [replace(x, name=f"{x.name}, in the first imputed copy") for x in statistics]


def _in_one_order(rows: Rows, first: Rows) -> bool:
    """Most copies list their patients alike, and need no search."""
    assert rows.ids is not None and first.ids is not None
    return np.array_equal(rows.unpooled, first.unpooled) and np.array_equal(rows.ids, first.ids)


def _pooled_regions(fits: Sequence[FixedEffects]) -> JointNormal:
    return pooled_normal([JointNormal(fit.regions[0], fit.covariance) for fit in fits])


def _pooled_fit(fits: Sequence[FixedEffects]) -> FixedEffects:
    joints = [fit.joint for fit in fits if fit.joint is not None]
    return replace(
        fixed.generalised(*_pooled_regions(fits).regional),
        effects=Pooled.of([fit.effects for fit in fits]).effects,
        joint=pooled_normal(joints) if joints else None,
    )


def _analysis_set(data: ImputedData) -> AnalysisSet:
    """The first copy's rows, with the mean of all the copies' summaries."""
    first = analysis_set_of(data.copies[0])
    rows = copy.copy(first.rows)
    rows.index = data.first_rows[rows.index]
    return replace(first, rows=rows, summarise=partial(_arm_summary, data), times=None)


def _arm_summary(data: ImputedData, analysed: AnalysisSet) -> dict[str, Array]:
    summaries = [analysis_set_of(model).arm_summary() for model in data.copies]
    return {name: np.mean([each[name] for each in summaries], axis=0) for name in summaries[0]}


def _checks(model: ImputedModel, average: Average) -> list[Check]:
    first = model.data.copies[0]
    of_first = [
        replace(check, finding=f"{check.finding} That is in the first imputed copy.")
        for check in first.checks(first.average(Settings("laplace", draws=100, progress=False)))
    ]
    data = model.data
    variation = enough_variation(data.pooled, analysis_set_of(first), data.outcomes)
    return [*enough_copies(data.pooled), variation, *of_first]


def _results(model: ImputedModel, average: Average, draws: Variables) -> EndpointResults:
    pooled = model.data.pooled
    columns = {
        "region": ["Overall", *model.description.regions],
        "estimate": pooled.estimate,
        "within_variance": pooled.within,
        "between_variance": pooled.between,
        "missing_share": pooled.missing_share,
        "df": pooled.effects.df,
    }
    tables = {"imputation": pd.DataFrame(columns)}
    return EndpointResults(tables=tables, show=partial(_show, pooled.copies))


def _show(copies: int, results: EndpointResults) -> Shown:
    table = results.tables["imputation"]
    shown = {
        "Region": list(table["region"]),
        "Variance due to missing values": percentages(table["missing_share"]),
        "Degrees of freedom": numbers(table["df"].where(table["df"] < 1e6), 0),
    }
    title = f"Rubin's rules for the observed effects, over {copies} imputed copies"
    return Shown(Presentation(checks=[Table(title, shown)]))


IMPUTED = normal_family(
    predictive=ImputedPredictive,
    classical=PooledFit,
    analysis_set=_analysis_set,
    checks=_checks,
    results=_results,
)
