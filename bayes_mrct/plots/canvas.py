"""The figure that every plot draws on, and the look that they share."""

import io
import logging
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_mrct.arguments import as_tuple, check_choice
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Fit
from bayes_mrct.fitting.state import State
from bayes_mrct.plots.labels import BASE_FONT, fonts_for, wrap
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import arm_names as arm_names

#: Colours that also differ in lightness. Shapes and dashes repeat whatever a colour says.
BLUE, PALE_BLUE, ORANGE, GREY, FAINT = "#08306b", "#c6dbef", "#c8690f", "#6b6b6b", "#f3f5f8"
#: Up to six lines in one panel, as keyword arguments of ``plot``.
LINES: tuple[dict[str, Any], ...] = (
    {"color": BLUE, "linestyle": "-"},
    {"color": ORANGE, "linestyle": (0, (5, 2))},
    {"color": "#1b7837", "linestyle": (0, (6, 1.5, 1, 1.5))},
    {"color": "#762a83", "linestyle": (0, (1, 1.2))},
    {"color": "#4292c6", "linestyle": (0, (9, 2))},
    {"color": "black", "linestyle": (0, (4, 1.5, 1, 1.5, 1, 1.5))},
)
#: In inches. A figure this wide prints on A4 or Letter with its text still readable.
WIDTH = 8.0

_STYLE = {
    "font.size": 9,
    # An SVG keeps its text as text. Verdana, where DejaVu is absent, has nearly the same widths.
    "font.sans-serif": [BASE_FONT, "Verdana", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes-mrct",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    # Hinting is slow, and shows only at low resolutions.
    "text.hinting": "no_hinting",
    "text.color": "#1a1a1a",
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": "#444444",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "savefig.dpi": 200,
}
_LOOK = ("axes", "figure", "font", "grid", "legend", "lines", "patch", "text", "xtick", "ytick")
_DEFAULTS = {
    key: matplotlib.rcParamsDefault[key]
    for key in matplotlib.rcParamsDefault
    if key.partition(".")[0] in _LOOK
}


class Plot(Figure):
    """A figure that keeps its own style, is unknown to pyplot, and shows itself in a notebook."""

    families: tuple[str, ...] = (BASE_FONT,)

    def draw(self, renderer: Any) -> None:
        # Ticks are made as they are drawn, with the style of that moment.
        with _style(self.families):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure, as `matplotlib.figure.Figure.savefig` does."""
        with _style(self.families):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


@contextmanager
def _style(families: Iterable[str]) -> Iterator[None]:
    style = _DEFAULTS | _STYLE | {"font.family": [*families, "sans-serif"]}
    # Matplotlib reports each missing glyph and weight; `fonts_for` has said what matters, once.
    log = logging.getLogger("matplotlib.font_manager")
    level = log.level
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        log.setLevel(logging.ERROR)
        try:
            yield
        finally:
            log.setLevel(level)


@contextmanager
def drawing(labels: Iterable[object], height: float = 4, width: float = WIDTH) -> Iterator[Plot]:
    """Yield a figure whose fonts can show the user's ``labels``, and then fix its layout."""
    families = fonts_for(labels)
    with _style(families):
        figure = Plot(figsize=(width, height), layout="constrained")
        figure.families = tuple(families)
        yield figure
        # Left in place, the engine would lay the figure out again at every saving.
        if any(axes.get_subplotspec() for axes in figure.axes):
            figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)


def state_of(fit: Fit) -> State:
    """A fit's contents, if it is a fit."""
    check_result(fit, Fit, "fit")
    return fit._state


def check_result(result: object, kind: type, maker: str) -> None:
    """Refuse anything but the result of the function ``maker``."""
    if not isinstance(result, kind):
        raise InputError(f"This needs the result of {maker}(), not a {type(result).__name__}.")


def chosen(regions: Iterable[str] | None, valid: tuple[str, ...]) -> list[str]:
    """The regions that were asked for; by default, all."""
    names = list(valid if regions is None else map(str, as_tuple(regions)))
    if not names:
        raise InputError("regions is empty. Name at least one, or leave it out.")
    for name in names:
        check_choice("A region", name, valid)
    return names


def effect_label(scale: EffectScale) -> str:
    """The title of an axis of effects."""
    return scale.label.capitalize() + " (log scale)" * scale.is_ratio


def effect_axis(axis: Any, is_ratio: bool, low: float, high: float, most: int = 7) -> None:
    """Make an axis span two values on the reported scale, logarithmically for a ratio."""
    name = axis.axis_name
    if is_ratio:
        axis.axes.set(**{f"{name}scale": "log"})
        ticks = _ratio_ticks(low, high, most)
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_ticks([], minor=True)
    else:
        axis.set_major_locator(MaxNLocator(most - 1, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:zg}")
    axis.axes.set(**{f"{name}lim": (low, high)})


def _ratio_ticks(low: float, high: float, most: int) -> list[float]:
    """The fullest set of round ratios whose labels have room."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    choices = [MaxNLocator(n, steps=[1, 2, 5, 10]).tick_values(low, high) for n in (most + 3, 6)]
    choices = choices if high < 4.5 * low else []
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)):
        choices.append([step * 10.0**decade for decade in decades for step in steps])
    choices.append([10.0**d for d in decades if d % math.ceil(len(decades) / most) == 0])
    for choice in choices:
        ticks = [float(f"{tick:.10g}") for tick in choice if low <= tick <= high]
        if (np.diff(np.log(ticks)) > 0.75 * math.log(high / low) / most).all():
            break
    return ticks


def panels(figure: Plot, titles: list[str], extra: float = 0, **sharing: Any) -> list[Any]:
    """One panel for each title, in a grid that sets the figure's height."""
    count = len(titles)
    across = (
        count if count < 4 else 2 if count == 4 else 3 if count < 13 else 4 if count < 25 else 5
    )
    down = math.ceil(count / across)
    names = [wrap(title, 84 // across) for title in titles]
    lines = max(name.count("\n") for name in names)
    each = {1: 3.6, 2: 2.3, 3: 1.9, 4: 1.35, 5: 1.05}[across] + 0.15 * lines + extra
    figure.set_figheight(0.9 + down * each)
    grid = figure.subplots(down, across, squeeze=False, **sharing).ravel()
    for place in range(count, len(grid)):
        grid[place].remove()
        grid[place - across].xaxis.set_tick_params(labelbottom=True)
    for axes, name in zip(grid, names, strict=False):
        axes.set_title(name, y=1)  # A stated position spares a costly search for one.
        axes.locator_params(nbins=5 if across < 4 else 3, steps=[1, 2, 5, 10])
    return list(grid[:count])


def legend(figure: Plot, entries: Iterable[tuple[Any, str]], across: int = 4) -> None:
    """A legend above the panels. Its labels are shown whatever they begin with."""
    handles, labels = zip(*entries, strict=True)
    shown = figure.legend(handles, ["-"] * len(labels), loc="outside upper center", ncols=across)
    for text, label in zip(shown.get_texts(), labels, strict=True):
        text.set_text(wrap(label, 100 // min(across, len(labels)) - 3))
