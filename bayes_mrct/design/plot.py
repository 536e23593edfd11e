"""The probability of consistency against a region's fraction."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.arguments import check_proportion
from bayes_mrct.design.criteria import make_criterion
from bayes_mrct.design.probability import probability_curve
from bayes_mrct.design.programme import Studies
from bayes_mrct.design.search import UnreachableError
from bayes_mrct.design.sizing import regional_fraction
from bayes_mrct.design.study import round_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVES = {
    "conditional": ("Given overall success", "-"),
    "unconditional": ("Unconditional", "--"),
    "joint": ("Jointly with overall success", "-."),
}


def plot_probability(
    study: Studies,
    target: float = 0.8,
    *,
    criterion: str = "retention",
    conditional: bool = True,
    joint: bool = False,
    **options: Any,
) -> "Figure":
    """Plot the three probabilities against a region's fraction, and mark the fraction needed.

    Parameters
    ----------
    study, target, criterion, conditional, joint, **options
        As for `regional_fraction`, without ``first``.

    Returns
    -------
    matplotlib.figure.Figure
        The conditional, unconditional and joint probabilities, with the target as a dotted line.

    Examples
    --------
    >>> from bayes_mrct.design import Study
    >>> plot_probability(Study(power=0.9)).legends[0].get_texts()[-1].get_text()
    'Reached at 20.1%'
    """
    from matplotlib.ticker import PercentFormatter

    from bayes_mrct.plots import canvas

    bound = make_criterion(criterion, study, **options)
    target = check_proportion("target", target)
    try:
        needed = regional_fraction(
            study, target, criterion=criterion, conditional=conditional, joint=joint, **options
        )
        height, note = target, f"Reached at {round_up(1000 * needed) / 1000:.1%}"
    except UnreachableError as error:
        needed, height = error.fraction, error.best
        note = f"At best {height:.3f}, at {needed:.1%}"
    widest = min(max(0.5, 1.25 * needed), max(0.98, needed))
    costly = bound.method == "binomial" or criterion == "benefit"
    fractions = np.linspace(0, widest, 26 if costly else 101)[1 if costly else 2 :]
    curve = probability_curve(study, fractions, criterion=criterion, **options)

    studies = bound.programme.studies
    whole = "each study" if len(studies) == 2 else "the study"
    if bound.main_share != 1:
        whole = "the main cohort"
    with canvas.drawing([], height=4.2, width=6.5) as figure:
        axes = figure.subplots()
        for (column, (label, dashes)), look in zip(_CURVES.items(), canvas.LINES, strict=False):
            axes.plot(curve["fraction"], curve[column], dashes, color=look["color"], label=label)
        if criterion == "benefit":
            kind = "Jointly" if joint else "Given success" if conditional else "Unconditional"
            rates = [
                bound.false_positive(bound.all_fractions(f), conditional, joint) for f in fractions
            ]
            axes.plot(fractions, rates, color="grey", label=f"{kind}, with no regional effect")
        axes.axhline(target, color="black", linestyle=":", linewidth=1, label=f"Target, {target:g}")
        axes.plot(needed, height, "o", color="black", label=note)
        axes.set(
            title=bound.title,
            xlabel=f"The region's {'events' if studies[0]._in_events else 'patients'}, "
            f"as a share of {whole}",
            ylabel="Probability of meeting the criterion",
            xlim=(0, widest),
        )
        axes.set_ylim(top=1)
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid()
        figure.legend(loc="outside lower center", ncols=2)
    return figure
