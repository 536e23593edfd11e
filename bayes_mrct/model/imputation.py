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
    if np.isnan(data.pooled.estimate[1:]).all():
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
    description = replace(
        first.description,
        model=f"Regional estimates from {len(models)} imputed copies ({column}), pooled by Rubin's "
        f"rules and taken as normal. In the first copy: {first.description.model}",
        covariates=(),
        imputations=len(models),
        priors={"effect": described, "partitions": str(prior.partitions)},
    )
    return Model(
        family=IMPUTED,
        data=data,
        priors=ParameterPriors(effect=effect),
        description=description,
        prior=prior,
        counts=_counts(trial, models, sum(len(rows) for _, rows in copies.values())),
        warnings=(*first.warnings, *_sparse_warnings(first, data.pooled)),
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


def _sparse_warnings(first: Model, pooled: Pooled) -> list[MrctWarning]:
    regions = np.array(first.description.regions)
    compared = analysis_set_of(first).design.totals().all(axis=1)
    lost = compared & np.isnan(pooled.estimate[1:])
    texts = []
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
