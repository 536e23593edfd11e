"""Operating characteristics, in the panels of Bean's figures."""

import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_mrct.arguments import as_tuple, check_choice
from bayes_mrct.errors import InputError
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import GREY, LINES
from bayes_mrct.plots.labels import wrap
from bayes_mrct.simulation import OperatingCharacteristics

_MARKERS = "osD^vP*X<>hp"
_ACROSS_SCENARIOS = {
    "overall_rejection": "Overall rejection rate",
    "true_positive_rate": "True positive rate",
    "false_positive_rate": "False positive rate",
    "alternative_mse": "MSE, alternative regions",
    "null_mse": "MSE, null regions",
    "global_consistency": "Mean global consistency",
}
_ACROSS_REGIONS = {
    "rejection": "Rejection rate",
    "mse": "MSE",
    "bias": "Bias",
    "coverage": "Coverage",
}


def operating_characteristics(
    result: OperatingCharacteristics,
    *,
    scenario: str | None = None,
    methods: Sequence[str] | None = None,
) -> Figure:
    """Return a figure of rejection rates and MSE by scenario, or by region in one scenario.

    Bars reach two Monte Carlo errors each way. MSE is relative where the study has a reference.

    Parameters
    ----------
    result
        The result of `simulate`.
    scenario
        Show this scenario region by region, with bias and coverage too.
    methods
        The methods to show; by default all that have these figures.

    Examples
    --------
    >>> trials = mrct.simulation.ContinuousTrials(sizes=[90, 90], sd=1, better="higher")
    >>> result = mrct.simulate(trials, replicates=50, workers=1)
    >>> operating_characteristics(result).savefig("rates.png")
    """
    canvas.check_result(result, OperatingCharacteristics, "simulate")
    figures, about = result.dataset, result._about
    if "rejection" not in figures:
        raise InputError(
            "The study has only custom methods, which have no rejection rates to plot."
        )
    has_rates = figures["overall_rejection"].notnull().any("scenario")
    valid = figures["analysis"].to_numpy()[has_rates.to_numpy()].tolist()
    shown = list(valid if methods is None else as_tuple(methods))
    for name in shown:
        check_choice("A method", name, valid)
    if not 0 < len(shown) <= len(_MARKERS):
        raise InputError(f"A plot has room for 1 to {len(_MARKERS)} methods. Name them in methods.")
    figures = figures.sel(analysis=shown)
    if scenario is None:
        titles, labels = _ACROSS_SCENARIOS, figures["scenario"].to_numpy().tolist()
    else:
        check_choice("scenario", scenario, figures["scenario"].to_numpy().tolist())
        figures = figures.sel(scenario=scenario)
        titles, labels = _ACROSS_REGIONS, ["Overall", *figures["region"].to_numpy().tolist()]

    def values(name: str) -> Any:
        if scenario is None:
            return figures[name].to_numpy().T
        return np.column_stack([figures[f"overall_{name}"], figures[name]])

    if about["reference"]:
        titles = {
            name.replace("mse", "relative_mse"): title.replace("MSE", "Relative MSE")
            for name, title in titles.items()
        }
    titles = {k: v for k, v in titles.items() if k in figures and not np.isnan(values(k)).all()}
    guides = {"relative_mse": 1.0, "bias": 0.0, "coverage": 0.95}
    guides["false_positive_rate"] = 1 - about["threshold"]
    lettered = [f"{a}. {b}" for a, b in zip(string.ascii_uppercase, titles.values(), strict=False)]
    ticks = [wrap(label, 16, 2) for label in labels]
    slanted = max(map(len, ticks)) * len(ticks) > 24
    with canvas.drawing([*labels, *shown]) as figure:
        grid = canvas.panels(figure, lettered, extra=0.3 + 0.4 * slanted)
        for axes, name in zip(grid, titles, strict=True):
            handles = _series(axes, values(name), values(f"{name}_mcse"), joined=scenario is None)
            for ending, level in guides.items():
                if name.endswith(ending):
                    axes.axhline(level, color=GREY, linewidth=0.7, zorder=1)
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            axes.set_xticks(range(len(ticks)), ticks, size=8, **slant)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
            axes.grid(axis="y")
            if not name.endswith(("bias", "coverage")):
                axes.set_ylim(bottom=0)
        canvas.legend(figure, zip(handles, shown, strict=True))
        note = f"{about['replicates']:,} replicates; bars are two Monte Carlo errors."
        if about["reference"]:
            note += f" MSE is relative to {wrap(about['reference'], 40, 2)}."
        if scenario is not None:
            note = f"Scenario: {wrap(scenario, 90)}\n{note}"
        figure.supxlabel(note, size=8, color=GREY)
    return figure


def _series(axes: Any, means: Any, errors: Any, joined: bool) -> list[Any]:
    """One series for each method, set a little apart so that none hides another."""
    step = min(0.07 if joined else 0.16, 0.7 / len(means))
    handles = []
    for place, (mean, error) in enumerate(zip(means, errors, strict=True)):
        x = np.arange(len(mean)) + step * (place - (len(means) - 1) / 2)
        look = LINES[place % len(LINES)] | ({} if joined else {"linestyle": ""})
        handles += axes.plot(x, mean, marker=_MARKERS[place], ms=3.5, linewidth=1.1, **look)
        axes.vlines(x, mean - 2 * error, mean + 2 * error, color=look["color"], linewidth=0.9)
    return handles
