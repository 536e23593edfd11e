"""Checks of a marker's mixed model against its visits."""

from bayes_mrct.endpoints.joint.data import JointModel
from bayes_mrct.endpoints.joint.marker_fit import MarkerFits
from bayes_mrct.model.records import Check

#: Slopes that vary less than this many times as much as chance explains do not matter.
_SLOPES = 1.15
#: Nor does a misfit of the mean whose variance is below this share of the residual variance.
_MISFIT = 0.003


def marker_checks(model: JointModel) -> list[Check]:
    """Whether the marker needs random slopes, and whether its mean needs another knot."""
    fits = MarkerFits.of(model.data.visits, model.data.design.treated)
    name = model.data.marker.value
    checks = []
    if model.data.visits.n_random == 1 and (
        test := fits.flexible_levels.against(fits.flexible_lines)
    ):
        passed = test[1] >= Check.LEVEL or test[0] < _SLOPES
        finding = (
            f"The patients' slopes of {name} vary {test[0]:.2f} times as much as measurement error "
            "explains."
        )
        if not passed:
            finding += (
                " The model gives patients no slopes of their own, so its intervals for the effect "
                "on the marker are too narrow in every region, and the regions look more different "
                "than they are."
            )
        remedy = 'Set random = "slope" for the marker.'
        checks.append(Check("marker_slopes", *test, passed, finding, remedy))
    if fits.best_knot is not None and (test := fits.own_lines.against(fits.flexible_lines)):
        excess = fits.own_lines.squares / fits.flexible_lines.squares - 1
        passed = test[1] >= Check.LEVEL or excess < _MISFIT
        finding = (
            f"With a knot at further visits, the mean of {name} over time would leave "
            f"{excess / (1 + excess):.1%} less variation unexplained."
        )
        if not passed:
            finding += (
                " The model's mean does not follow the data, so the difference between the arms at "
                "a given time is biased in every region."
            )
        remedy = f"Add {fits.best_knot:g} to the marker's `knots`, and look at plots.marker."
        checks.append(Check("marker_mean", *test, passed, finding, remedy))
    return checks
