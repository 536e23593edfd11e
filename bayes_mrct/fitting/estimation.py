"""From an analysis to its model average."""

from functools import partial
from typing import TypeVar

from bayes_mrct.fitting.analysis import Analysis, in_main_cohort
from bayes_mrct.fitting.state import State

T = TypeVar("T")


def estimated(analysis: Analysis) -> State:
    """The model average, before its checks and warnings."""
    model = analysis.model
    settings = analysis.settings
    main = estimated_main_cohort(analysis)
    average = model.average(settings)
    if settings.method == "nuts":
        from bayes_mrct.fitting.nuts import average_by_nuts

        average = average_by_nuts(model, average, settings)
    return State(
        description=model.description,
        average=average,
        prior=analysis.prior,
        settings=settings,
        warnings=(),
        trial=analysis.trial,
        endpoint=analysis.endpoint,
        make_model=partial(_given, model),
        overall=None if main is None else main.marginals.one(0),
        make_main=partial(_given, main),
    )


def estimated_main_cohort(analysis: Analysis) -> State | None:
    """The model average without the extension cohort; None if the trial has none."""
    with in_main_cohort():
        return None if analysis.main is None else estimated(analysis.main)


def _given(value: T) -> T:
    return value
