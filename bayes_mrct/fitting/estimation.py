"""From a trial to the model average, for the whole trial and for its main cohort."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError
from bayes_mrct.fitting.extension import extended
from bayes_mrct.fitting.state import State
from bayes_mrct.fitting.weights import weighted
from bayes_mrct.inference import Settings
from bayes_mrct.model.endpoint import Endpoint, make_model
from bayes_mrct.priors import Prior

T = TypeVar("T")


def estimated(
    trial: Trial, endpoint: Endpoint, prior: Prior | Mapping[str, Any] | None, settings: Settings
) -> State:
    """The model average, before its checks and warnings."""
    model = weighted(make_model(trial, endpoint, prior), settings.weights)
    main = main_cohort(trial, endpoint, prior, settings)
    if main is not None:
        model = extended(model, main.description)
    average = model.average(settings)
    if settings.method == "nuts":
        from bayes_mrct.fitting.nuts import average_by_nuts

        average = average_by_nuts(model, average, settings)
    return State(
        description=model.description,
        average=average,
        prior=model.prior,
        settings=settings,
        warnings=(),
        trial=trial,
        endpoint=endpoint,
        make_model=partial(_given, model),
        overall=None if main is None else main.marginals.one(0),
        make_main=None if main is None else partial(_given, main),
    )


def main_cohort(
    trial: Trial, endpoint: Endpoint, prior: Prior | Mapping[str, Any] | None, settings: Settings
) -> State | None:
    """The model average without the extension cohort; None if the trial has none."""
    if (main := trial._main_cohort()) is None:
        return None
    try:
        if not isinstance(stated := settings.weights, str):
            if late := [x for x in trial.regions if x not in main.regions and stated.get(x)]:
                raise InputError(f"{late[0]} has no patient, so its weight must be 0.")
            settings = replace(
                settings, weights={x: stated[x] for x in main.regions if x in stated}
            )
        return estimated(main, endpoint, prior, settings)
    except InputError as error:
        raise type(error)(f"In the main cohort, without `extension`: {error}") from None


def _given(value: T) -> T:
    return value
