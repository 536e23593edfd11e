"""The plot of borrowing: each region's prediction, own estimate and posterior."""

from collections.abc import Iterable

from matplotlib.figure import Figure

from bayes_mrct.fitting import Fit, wording
from bayes_mrct.fitting.borrowing import columns, predictions
from bayes_mrct.plots import canvas
from bayes_mrct.plots.intervals import (
    Mark,
    Row,
    claim_heading,
    effects_axis,
    interval_table,
    marks_of,
)
from bayes_mrct.plots.labels import wrap
from bayes_mrct.tables import probabilities


def borrowing(fit: Fit, *, regions: Iterable[str] | None = None, heading: str = "Region") -> Figure:
    """Return a plot of what the others predict for each region, its estimate, and its posterior.

    The prediction is the region's effect without its own data, shown by its median. All three have
    95% intervals, and one that extends past the axis ends in an arrow. Beside them stand the
    figures of `Fit.borrowing`; a star marks those that are approximate.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    regions
        The regions to show, in this order; by default, all. They do not change the axis.
    heading
        The heading of the first column, such as ``"Country"``.

    Examples
    --------
    >>> mrct.plots.borrowing(fit).savefig("borrowing.svg")
    """
    state = canvas.state_of(fit)
    scale, prior, summary = state.description.scale, predictions(state).prior(), fit.summary()[1:]
    figures = scale.report(prior.interval(1e-9)[0, :, 0]), *scale.report(prior.interval()[..., 0])
    predicted = [
        Mark(middle, low, high, "other") for middle, low, high in zip(*figures, strict=True)
    ]
    own, averaged = marks_of(fit.observed()[1:], "unpooled"), marks_of(summary, "averaged")
    cells = {claim_heading(scale): probabilities(summary[scale.claim.words.column])}
    cells |= {"\n".join(name.split(" ", 1)): texts for name, texts in columns(state)[0].items()}
    marks = zip(predicted, own, averaged, strict=True)
    parts = zip(fit.regions, marks, zip(*cells.values(), strict=True), strict=True)
    rows = {name: Row(name, three, texts) for name, three, texts in parts}
    # Under a vague prior the predictions are too wide for any axis that shows the rest.
    middles = [Mark(x.estimate, x.estimate, x.estimate, "observed") for x in predicted]
    return interval_table(
        [rows[name] for name in canvas.chosen(regions, fit.regions)],
        [wrap(heading), *cells],
        effects_axis(scale, state.description.arms),
        key=[
            ("other", "Predicted by the others"),
            ("unpooled", wording.OBSERVED),
            ("averaged", wording.AVERAGED),
        ],
        span=[*own, *averaged, *(middles if state.prior.spread is None else predicted)],
    )
