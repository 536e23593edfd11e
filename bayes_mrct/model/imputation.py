"""Multiple imputation: any endpoint's classical fit to each copy, pooled by Rubin's rules."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import RowCounts, Trial
from bayes_mrct.display import Table
from bayes_mrct.errors import ApproximationWarning, InputError, MrctWarning, Unsupported, listing
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.estimators.rubin import Pooled, pooled_covariance
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.model.arm_check import ArmStatistic
from bayes_mrct.model.contract import Model
from bayes_mrct.model.normal import NormalModel
from bayes_mrct.model.records import AnalysisSet, Check, Subgroup
from bayes_mrct.model.results import Extras, Presentation
from bayes_mrct.priors import Prior
from bayes_mrct.tables import numbers, percentages

#: With fewer degrees of freedom between the copies, a normal interval is over 4% too narrow.
_LEAST_DF = 30
#: A log ratio with a larger standard error rests on under about ten events, and is far from normal.
_SPARSE_SE = 0.65


def imputed_model(
    trial: Trial, prior: Prior, model_of: Callable[[Trial, Prior], Model]
) -> "ImputedModel":
    """Apply ``model_of`` to each of a trial's imputed copies, and pool the regional estimates."""
    prior._refuse_others((), "multiple-imputation")
    column, copies, models = trial.options["imputation"], trial._copies(), {}
    for label, (one, _) in copies.items():
        try:
            models[label] = model_of(one, prior)
        except InputError as error:
            raise type(error)(f"In the imputed copy {label}: {error}") from None
    _refuse_other_rows(models, column)
    each = tuple(models.values())
    first, fits = each[0], [model.fixed_effects() for model in each]
    pooled = Pooled.of([fit.effects for fit in fits])
    if np.isnan(pooled.estimate[1:]).all():
        raise InputError(
            "No region has an estimate of its own in every imputed copy, as when arms have no "
            "events. Join regions with `pooling`."
        )
    own = np.array([fit.regions[0] for fit in fits])
    covariance = pooled_covariance(own, np.array([fit.covariance for fit in fits]))

    # A default prior is scaled by the data, so it takes the mean of the copies' scales.
    priors = [model.in_outcome_units(model.effect_prior) for model in each if model.effect_prior]
    effect = replace(priors[0], sd=float(np.mean([one.sd for one in priors])))
    is_default = prior.effect is None and prior.expected is None
    account = {"effect": f"{effect}{'; default (unit information)' * is_default}"}
    if not is_default:
        prior = replace(prior, effect=effect, expected=None)
    description = replace(
        first.description,
        model=f"Regional estimates from {len(each)} imputed copies ({column}), pooled by Rubin's "
        f"rules and taken as normal. In the first copy: {first.description.model}",
        priors=account | {"partitions": str(prior.partitions)},
    )
    return ImputedModel(
        description=description,
        prior=prior,
        counts=_counts(trial, each, sum(len(rows) for _, rows in copies.values())),
        warnings=(*first.warnings, *_sparse_warnings(first, pooled)),
        dims={"effect": ("region",)},
        coords={"region": list(description.regions)},
        estimates=JointNormal(pooled.estimate[1:], covariance),
        effect=effect,
        copies=each,
        first_rows=next(iter(copies.values()))[1],
        pooled=pooled,
    )


def _refuse_other_rows(models: dict[str, Model], column: str) -> None:
    """The copies have the same rows, but missing values or counts of patients may still differ."""
    (first, expected), *others = ((label, _patients(model)) for label, model in models.items())
    for label, found in others:
        if len(differ := expected.sub(found, fill_value=0).loc[lambda x: x != 0]):
            raise InputError(
                f"The imputed copies {first} and {label} of {column!r} differ in the patients who "
                f"can be analysed in {listing(differ.index.unique(0))}. Impute the same values in "
                "every copy."
            )


def _patients(model: Model) -> pd.Series:
    """The patients by region, arm and any id."""
    analysed = model.analysis_set()
    rows, design = analysed.rows, analysed.design
    keys = [np.array(rows.regions)[design.region], design.treated]
    return pd.Series(analysed.patients).groupby(keys + [rows.ids] * (rows.ids is not None)).sum()


def _counts(trial: Trial, models: Sequence[Model], in_copies: int) -> RowCounts:
    """The rows of all the copies; the subjects are counted once."""
    kept = trial._analysis_set
    original = len(kept.region) - in_copies
    dropped = sum((Counter(dict(model.counts.dropped)) for model in models), Counter[str]())
    return replace(
        models[0].counts,
        used=sum(model.counts.used for model in models),
        filtered=kept.filtered + (("copy 0 is not imputed", original),) * bool(original),
        dropped=tuple(dropped.items()),
    )


def _sparse_warnings(first: Model, pooled: Pooled) -> list[MrctWarning]:
    regions = np.array(first.description.regions)
    compared = first.analysis_set().design.totals().all(axis=1)
    lost, texts = compared & np.isnan(pooled.estimate[1:]), []
    if lost.any():
        texts.append(
            f"Some imputed copies give no estimate for {listing(regions[lost])}, as when an arm "
            "has no events. Those data are left out, and the effect there is wholly borrowed."
        )
    sparse = pooled.within[1:] > _SPARSE_SE**2
    if first.description.scale.is_ratio and sparse.any():
        texts.append(
            f"Rubin's rules take each region's estimate as normal, which is doubtful for "
            f"{listing(regions[sparse])}, where there are few events or patients."
        )
    return [ApproximationWarning(f"{text} Consider `pooling`.") for text in texts]


@dataclass(frozen=True, kw_only=True)
class ImputedModel(NormalModel):
    """The pooled estimates of some ``copies``. ``first_rows`` places the first in the trial."""

    copies: tuple[Model, ...]
    first_rows: Array
    pooled: Pooled

    reports_primary = True

    def primary(self) -> Primary:
        each = [model.primary() for model in self.copies]
        found = Pooled.of([Estimated(*np.array([[x.estimate], [x.se], [x.df]])) for x in each])
        account = (
            f"{each[0].account} Its estimates and standard errors in {len(each)} imputed copies "
            "are pooled by Rubin's rules, with a t interval."
        )
        effects = found.effects
        estimate, se, df = np.ravel([effects.estimate, effects.se, effects.df]).tolist()
        return Primary(account, estimate, se, df)

    def fixed_effects(self) -> FixedEffects:
        return replace(fixed.generalised(*self.estimates.regional), effects=self.pooled.effects)

    @property
    def fixed_effects_account(self) -> str:
        return f"{self.copies[0].fixed_effects_account} The copies are pooled by Rubin's rules."

    def analysis_set(self) -> AnalysisSet:
        """The first copy's rows."""
        analysed = self.copies[0].analysis_set()
        rows = copy.copy(analysed.rows)
        rows.index = self.first_rows[rows.index]
        return replace(analysed, rows=rows)

    def arm_summary(self) -> dict[str, Array]:
        each = [model.arm_summary() for model in self.copies]
        return {name: np.mean([one[name] for one in each], axis=0) for name in each[0]}

    def subgroup(self, keep: Array) -> Subgroup:
        """The patients whom ``keep`` marks in the first copy, in every copy."""
        pairs = zip(self.copies, self._orders, strict=True)
        return _pooled_subgroup([model.subgroup(keep[order]) for model, order in pairs])

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        """The first copy against its own model, given the pooled draws of the effects."""
        first, effect = self.copies[0], draws["effect"][:: -(-len(draws["effect"]) // 500)]
        found = first.arm_check({"effect": effect} | first.draws_given(effect, rng), rng)
        return [replace(one, name=f"{one.name}, in the first imputed copy") for one in found]

    def checks(self, average: Average) -> list[Check]:
        first = self.copies[0]
        own = first.checks(first.average(Settings("laplace", draws=100, progress=False)))
        own = [replace(x, finding=f"{x.finding} That is in the first imputed copy.") for x in own]
        share, copies = float(np.nanmax(self.pooled.missing_share)), len(self.copies)
        enough = copies - 1 >= _LEAST_DF * share**2
        finding = (
            f"Missing values cause up to {share:.0%} of an estimate's variance. The {copies} "
            f"imputed copies are {'enough' if enough else 'too few'} to take that part as known."
        )
        remedy = f"Make at least {max(math.ceil(100 * share), 2 * copies)} copies."
        return [Check("imputations", share, math.nan, enough, finding, remedy), *own]

    def extras(self, average: Average, draws: Variables) -> Extras:
        pooled = self.pooled
        columns = {
            "region": ["Overall", *self.description.regions],
            "estimate": pooled.estimate,
            "within_variance": pooled.within,
            "between_variance": pooled.between,
            "missing_share": pooled.missing_share,
            "df": pooled.effects.df,
        }
        table = pd.DataFrame(columns)
        shown = {
            "Region": list(table["region"]),
            "Variance due to missing values": percentages(table["missing_share"]),
            "Degrees of freedom": numbers(table["df"].where(table["df"] < 1e6), 0),
        }
        title = f"Rubin's rules over {pooled.copies} imputed copies"
        return Extras(
            tables={"imputation": table}, presentation=Presentation(checks=[Table(title, shown)])
        )

    @cached_property
    def _orders(self) -> list[Array]:
        """For each copy, the place of each of its patients in the first."""
        ids = [model.analysis_set().rows.ids for model in self.copies]
        if ids[0] is None or not pd.Index(ids[0]).is_unique:
            raise Unsupported(
                "Subgroups of imputed copies need `id`, to find each patient in every copy."
            )
        return [pd.Index(ids[0]).get_indexer(pd.Index(own)) for own in ids]


def _pooled_subgroup(each: Sequence[Subgroup]) -> Subgroup:
    fitted = [one.effects for one in each if one.effects is not None]
    events = [one.events for one in each if one.events is not None]
    effects = Pooled.of(fitted).effects if len(fitted) == len(each) else None
    return Subgroup(each[0].patients, np.mean(events, axis=0).round() if events else None, effects)
