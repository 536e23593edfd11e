"""Individual treatment effects by leave-one-out potential outcomes (Wu and Gagnon-Bartsch).

A learner predicts each patient's outcome in both arms, as ``(patient, arm)``, without having seen
that patient. A poor learner therefore costs precision, but brings no bias.
"""

from typing import Any

import numpy as np

from bayes_mrct.analyses.shift.patients import Patients
from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError

LEARNERS = ("least-squares", "forest")
#: A node of this many draws or fewer is a leaf, as with ``nodesize`` in R's randomForest.
_LEAF, _TREES = 5, 50


def check_learner(learner: Any) -> None:
    """Refuse an unknown learner, or one that needs scikit-learn where that is missing."""
    if isinstance(learner, str):
        check_choice("learner", learner, LEARNERS)
        if learner == "least-squares":
            return
    try:
        from sklearn.base import BaseEstimator, is_regressor
    except ImportError:
        raise InputError(
            "This learner needs scikit-learn. Install it with: pip install 'bayes-mrct[forest]'."
        ) from None
    if learner != "forest" and not (isinstance(learner, BaseEstimator) and is_regressor(learner)):
        raise InputError(
            "learner must be 'least-squares', 'forest' or a scikit-learn regressor, such as "
            f"Ridge(); it is {learner!r}. A binary outcome takes a regressor too."
        )


def individual_effects(
    patients: Patients, learner: Any, rng: np.random.Generator, folds: int = 10
) -> Array:
    """An unbiased, if noisy, estimate of each patient's own treatment effect."""
    if not isinstance(learner, str):
        return patients.effects_from(_cross_fitted(patients, learner, folds, rng))
    if learner == "forest":
        return patients.effects_from(_forests(patients, rng))
    return patients.least_squares_effects


def _forests(patients: Patients, rng: np.random.Generator) -> Array:
    """One random forest for each region and arm; NaN where no tree can predict."""
    predicted = np.full((len(patients.outcome), 2), np.nan)
    features = patients.levels.astype(np.float32)
    for region, arm in np.argwhere(patients.sizes > 0):
        here = np.flatnonzero(patients.region == region)
        learning = patients.treated[here] == arm
        predicted[here, arm] = out_of_bag(features[here], patients.outcome[here], learning, rng)
    return predicted


def out_of_bag(features: Array, outcome: Array, learning: Array, rng: np.random.Generator) -> Array:
    """Grow a forest on the rows marked ``learning``; predict each row by the trees that lack it.

    The trees are scikit-learn's. They are bagged here because its forest spends most of its time
    on checks and copies when the data are as small as one region's arm.
    """
    import sklearn
    from sklearn.tree import DecisionTreeRegressor

    # Trees stop at an absolute impurity, so the outcome's units must go.
    centre, spread = outcome[learning].mean(), outcome[learning].std() or 1.0
    standard = (outcome - centre) / spread
    tree = DecisionTreeRegressor(
        min_samples_split=_LEAF + 1,
        max_features=max(1, features.shape[1] // 3),
        random_state=np.random.RandomState(rng.integers(2**32)),
    )
    sums, votes, rows = np.zeros(len(outcome)), np.zeros(len(outcome)), np.flatnonzero(learning)
    with sklearn.config_context(skip_parameter_validation=True):
        for _ in range(_TREES):
            drawn = rows[rng.integers(len(rows), size=len(rows))]
            tree.fit(features[drawn], standard[drawn], check_input=False)
            unseen = np.bincount(drawn, minlength=len(outcome)) == 0
            sums += unseen * tree.tree_.predict(features).ravel()
            votes += unseen
    return centre + spread * sums / np.where(votes > 0, votes, np.nan)


def _cross_fitted(patients: Patients, learner: Any, folds: int, rng: np.random.Generator) -> Array:
    """One regressor an arm on the levels and the region, with each fold left out in turn."""
    from sklearn.base import clone

    size = len(patients.outcome)
    features = np.column_stack([patients.dummies, np.eye(patients.n_regions)[patients.region]])
    fold = np.empty(size, int)
    fold[np.lexsort([rng.random(size), patients.region, patients.treated])] = (
        np.arange(size) % folds
    )
    template = clone(learner)
    for name, value in template.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            template.set_params(**{name: int(rng.integers(2**32))})
    predicted = np.empty((size, 2))
    for held in (fold == code for code in range(min(folds, size))):
        for arm in (0, 1):
            learning = ~held & (patients.treated == arm)
            fitted = clone(template).fit(features[learning], patients.outcome[learning])
            predicted[held, arm] = np.ravel(fitted.predict(features[held]))
    if not np.isfinite(predicted).all():
        raise InputError(f"The learner {learner!r} predicted values that are not finite numbers.")
    return predicted
