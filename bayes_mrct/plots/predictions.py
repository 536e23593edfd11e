"""The plot of borrowing: the pooled rest, and each region's own estimate and posterior."""

from collections.abc import Iterable
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from bayes_mrct.fitting import Fit, wording
from bayes_mrct.fitting.borrowing import columns
from bayes_mrct.fitting.conflict import Conflict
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

_HEADING_WIDTH = 11


def borrowing(fit: Fit, *, regions: Iterable[str] | None = None, heading: str = "Region") -> Figure:
    """Return a plot of the other regions' pooled estimate, each region's own, and its posterior.

    All three have 95% intervals, and one that extends past the axis ends in an arrow. Beside them
    stand the figures of `Fit.borrowing`; a star marks those that are approximate.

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
    scale = state.description.scale
    summary = fit.summary()[1:]
    rests = Conflict.of(state).rests
    figures = scale.report(np.vstack([rests.estimate, rests.interval()])).T
    pooled = [Mark(estimate, lower, upper, "other") for estimate, lower, upper in figures]
    own, averaged = marks_of(fit.observed()[1:], "unpooled"), marks_of(summary, "averaged")
    cells = {claim_heading(scale): probabilities(summary[scale.claim.words.column])}
    cells |= {fill(name, _HEADING_WIDTH): texts for name, texts in columns(state)[0].items()}
    marks = zip(pooled, own, averaged, strict=True)
    parts = zip(fit.regions, marks, zip(*cells.values(), strict=True), strict=True)
    rows = {name: Row(name, three, texts) for name, three, texts in parts}
    return interval_table(
        [rows[name] for name in canvas.chosen(regions, fit.regions)],
        [wrap(heading), *cells],
        effects_axis(scale, state.description.arms),
        key=[
            ("other", "The others, pooled"),
            ("unpooled", wording.OBSERVED),
            ("averaged", wording.AVERAGED),
        ],
        span=[*own, *averaged, *pooled],
    )
