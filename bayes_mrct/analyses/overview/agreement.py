"""Whether several analyses can stand side by side."""

from collections.abc import Mapping

from bayes_mrct.data import Trial, cells
from bayes_mrct.errors import InputError, listing
from bayes_mrct.fitting import Fit


def check_agreement(trials: Mapping[str, Trial | Fit]) -> None:
    """Refuse analyses with other regions or another control arm. Their treated arms may differ."""
    (first, one), *others = trials.items()
    for name, other in others:
        ours = set(one.regions)
        theirs = set(other.regions)
        if ours != theirs:
            lone = ((first, ours - theirs), (name, theirs - ours))
            listed = "; ".join(
                f"only {x} has {listing(map(repr, sorted(y)))}" for x, y in lone if y
            )
            raise InputError(
                f"The regions of {first} and {name} disagree: {listed}. Give them the same regions "
                "with `region`, `pooling` or `where`, or report them separately."
            )
    arms = {name: pair for name, each in trials.items() if (pair := arms_of(each))}
    for name, (control, treated) in arms.items():
        first, (usual, usual_treated) = next(iter(arms.items()))
        if cells.fold(control) != cells.fold(usual):
            raise InputError(
                f"The arms of {first} and {name} disagree: the first compares {usual_treated!r} "
                f"with the control {usual!r}, and the second {treated!r} with the control "
                f"{control!r}. Give them the same `control`, or report them separately."
            )


def arms_of(source: Trial | Fit) -> tuple[str, str] | None:
    """The control and the treated arm, if the data have arms."""
    if isinstance(source, Fit):
        return source._state.description.arms
    return (source.control, source.treated) if source.control and source.treated else None
