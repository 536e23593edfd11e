"""Multiple imputation: any endpoint's model of each copy, checked and pooled into one model."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mrct.data import RowCounts, Trial
from bayes_mrct.errors import ApproximationWarning, InputError, MrctWarning, listing
from bayes_mrct.estimators.rubin import Pooled
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model, analysis_set_of
from bayes_mrct.model.imputed import IMPUTED, ImputedData
from bayes_mrct.model.imputed_mixture import MIXED_COPIES
from bayes_mrct.priors import Prior

#: A log ratio with a larger standard error rests on under about ten events, and is far from normal.
_SPARSE_SE = 0.65


def imputed_model(trial: Trial, prior: Prior, model_of: Callable[[Trial, Prior], Model]) -> Model:
    """Apply ``model_of`` to each of a trial's imputed copies, and pool the regional estimates."""
    prior._refuse_others((), "multiple-imputation")
    column = trial.options["imputation"]
    copies = trial._copies()
    by_label = {}
    for label, (copy_trial, _) in copies.items():
        try:
            by_label[label] = model_of(copy_trial, prior)
        except InputError as error:
            raise type(error)(f"In the imputed copy {label}: {error}") from None
    _refuse_other_rows(by_label, column)
    models = tuple(by_label.values())
    first = models[0].with_margin_warnings()
    data = ImputedData(models, first_rows=next(iter(copies.values()))[1])
    is_mixed = _loses_data(data)
    if np.isnan(data.pooled.estimate[1:]).all() and not is_mixed:
        raise InputError(
            "No region has an estimate of its own in every imputed copy, as when arms have no "
            "events. Join regions with `pooling`."
        )
    # A default prior is scaled by the data, so it takes the mean of the copies' scales.
    priors = [model.in_outcome_units(model.priors.effect) for model in models]
    effect = replace(priors[0], sd=float(np.mean([each.sd for each in priors])))
    if prior.effect is None and prior.expected is None:
        described = f"{effect}; default (unit information)"
    else:
        described = str(effect)
        prior = replace(prior, effect=effect, expected=None)
    pooling = (
        f"Regional estimates from {len(models)} imputed copies ({column}), pooled by Rubin's rules "
        "and taken as normal."
    )
    if is_mixed:
        pooling = (
            f"The mixture of the posteriors from {len(models)} imputed copies ({column}), since a "
            "region has no finite estimate for Rubin's rules to pool."
        )
    description = replace(
        first.description,
        model=f"{pooling} In the first copy: {first.description.model}",
        covariates=(),
        imputations=len(models),
        priors={"effect": described, "partitions": str(prior.partitions)},
    )
    description = replace(description, model=" ".join([description.model, *description.caveats]))
    return Model(
        family=MIXED_COPIES if is_mixed else IMPUTED,
        data=data,
        priors=ParameterPriors(effect=effect),
        description=description,
        prior=prior,
        counts=_counts(trial, models, sum(len(rows) for _, rows in copies.values())),
        warnings=(*first.warnings, *(() if is_mixed else _sparse_warnings(first, data.pooled))),
        dims={"effect": ("region",)},
        coords={"region": list(description.regions)},
    )


def _refuse_other_rows(models: dict[str, Model], column: str) -> None:
    """The copies have the same rows, but missing values or counts of patients may still differ."""
    first, *others = models
    expected = _patients(models[first])
    for label in others:
        difference = expected.sub(_patients(models[label]), fill_value=0)
        if len(differing := difference[difference != 0]):
            raise InputError(
                f"The imputed copies {first} and {label} of {column!r} differ in the patients who "
                f"can be analysed in {listing(differing.index.unique(0))}. Impute the same values "
                "in every copy."
            )


def _patients(model: Model) -> pd.Series:
    """The patients by region, arm and any id."""
    analysed = analysis_set_of(model)
    rows = analysed.rows
    design = analysed.design
    keys = [np.array(rows.regions)[design.region], design.treated]
    if rows.ids is not None:
        keys.append(rows.ids)
    return pd.Series(analysed.patients).groupby(keys).sum()


def _counts(trial: Trial, models: Sequence[Model], in_copies: int) -> RowCounts:
    """The rows of all the copies; the subjects are counted once."""
    kept = trial._analysis_set
    original = len(kept.region) - in_copies
    dropped = sum((Counter(dict(model.counts.dropped)) for model in models), Counter[str]())
    return replace(
        models[0].counts,
        used=sum(model.counts.used for model in models),
        filtered=kept.filtered + ((("copy 0 is not imputed", original),) if original else ()),
        dropped=tuple(dropped.items()),
    )


def _loses_data(data: ImputedData) -> bool:
    """Whether a region without a pooled estimate has data that the copies' own models can use."""
    first = data.copies[0]
    lacking = np.isnan(data.pooled.estimate[1:])
    lacking &= analysis_set_of(first).design.totals().all(axis=1)
    return bool(lacking.any()) and any(
        (x.averager.information()[lacking] > 0).any() for x in data.copies
    )


def _sparse_warnings(first: Model, pooled: Pooled) -> list[MrctWarning]:
    sparse = pooled.within[1:] > _SPARSE_SE**2
    if not (first.description.scale.is_ratio and sparse.any()):
        return []
    text = (
        f"Rubin's rules take each region's estimate as normal, which is doubtful for "
        f"{listing(np.array(first.description.regions)[sparse])}, where there are few events or "
        "patients. Consider `pooling`."
    )
    return [ApproximationWarning(text)]
