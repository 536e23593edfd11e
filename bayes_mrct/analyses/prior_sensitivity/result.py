"""The result of ``sensitivity``."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.prior_sensitivity import tipping
from bayes_mrct.analyses.prior_sensitivity.grid import setting_text
from bayes_mrct.analyses.prior_sensitivity.posteriors import REWEIGHTED, SHORTER
from bayes_mrct.analyses.prior_sensitivity.summaries import Summaries
from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import Block, Figure, Items, Paragraph, Table
from bayes_mrct.fitting.consistency import why_no_retention
from bayes_mrct.fitting.wording import probability_columns
from bayes_mrct.model.records import Description
from bayes_mrct.tables import decimals, intervals, jsonable, numbers, probability_text

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS, _MOST_SENTENCES = 40, 20
_IN_WORDS = {
    "effect_sd": "the prior SD",
    "effect_mean": "the prior mean",
    "partition_alpha": "the partition prior's alpha",
    "max_blocks": "the limit on distinct effects",
}


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Accounted):
    """The model average under other settings. Made by :func:`sensitivity`.

    Attributes
    ----------
    warnings
        Those of the planned fit, and then those that other settings gave.
    """

    _coords: dict[str, list[Any]]
    _labels: dict[str, list[str]]
    _attributes: dict[str, dict[str, Any]]
    _summaries: Summaries
    _tipping: pd.DataFrame
    _left_out: pd.DataFrame | None
    _description: Description
    warnings: tuple[str, ...]
    _account: Account

    @property
    def measure(self) -> str:
        """What the effect is: ``"difference"``, ``"hazard_ratio"`` and so on."""
        return self._description.scale.measure

    @property
    def dims(self) -> tuple[str, ...]:
        """The settings that were varied, in the order of the dataset's dimensions."""
        return tuple(self._coords)

    @property
    def dataset(self) -> "xr.Dataset":
        """Every figure, labelled by setting and, where it applies, by region or partition.

        The first region is ``"Overall"``. A setting's attributes give its ``planned`` value.
        """
        import xarray as xr

        shape, variables = tuple(map(len, self._coords.values())), {}
        for name, values in self._summaries.items():
            last = ["partition" if name == "prob_partition" else "region"] * (values.ndim - 1)
            array = values.reshape(*shape, *values.shape[1:])
            variables[name] = ([*self.dims, *last], array.astype(str if name == "route" else float))
        coords = {
            name: (name, labels, dict(self._attributes.get(name, {})))
            for name, labels in (self._coords | self._labels).items()
        }
        return xr.Dataset(variables, coords, {"measure": self.measure})

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"sensitivity"``, ``"sensitivity_regions"``, ``"tipping_points"``, ``"leave_one_out"``.

        The first has a row for each analysis, with its overall effect, and the second one for
        each analysis and region. The last is there if it was asked for.
        """
        overall, regions = self._frames()
        tables = {"sensitivity": overall, "sensitivity_regions": regions}
        tables["tipping_points"] = self._tipping.copy()
        return tables | ({} if self._left_out is None else {"leave_one_out": self._left_out.copy()})

    def sentences(self) -> list[str]:
        """The findings in plain sentences: the ranges, and then each tipping point."""
        estimate, common = self._summaries["estimate"][:, 0], self._summaries["prob_common"]

        def span(values: np.ndarray, text: Callable[[float], str]) -> str:
            low, high = text(values.min()), text(values.max())
            return f"stays at {low}" if low == high else f"runs from {low} to {high}"

        digits, tried = self._digits, "the one analysis asked for"
        if len(common) > 1:
            tried = f"{len(common):,} analyses that vary {' and '.join(self.dims)}"
        texts = [
            f"Over {tried}, the overall "
            f"{self.measure.replace('_', ' ')} {span(estimate, lambda x: f'{x:.{digits}f}')}, "
            f"and the probability of one common effect {span(common, probability_text)}."
        ]
        lines = [name for name, x in self._coords.items() if name != "alternative" and len(x) > 1]
        points = self._tipping_in_words
        if steady := [name for name in lines if name not in set(points["setting"])]:
            texts.append(f"No conclusion changes over the values of {' or '.join(steady)} alone.")
        return texts + tipping.sentences(points)

    def to_dict(self) -> dict[str, Any]:
        """The ``sensitivity`` section of ``results.json``."""
        overall, regions = self._frames()
        points, n_regions = overall.to_dict("records"), len(self._labels["region"]) - 1
        rows = regions.drop(columns=list(self.dims)).rename(columns={"region": "name"})
        records = rows.to_dict("records")
        for place, point in enumerate(points):
            point["regions"] = records[place * n_regions : (place + 1) * n_regions]
        content = {
            "settings": {
                name: {"values": values, **self._attributes.get(name, {})}
                for name, values in self._coords.items()
            },
            "points": points,
            "tipping_points": self._tipping.to_dict("records"),
            "leave_one_out": None if self._left_out is None else self._left_out.to_dict("records"),
        }
        return dict(jsonable(content))

    def _closing_blocks(self) -> list[Block]:
        return [*super()._closing_blocks(), *map(Paragraph, self._description.caveats)]

    def _blocks(self) -> Iterator[Block]:
        titles = {x: self._attributes.get(x, {}).get("long_name", "Alternative") for x in self.dims}
        varied = [x for x in self.dims if len(self._coords[x]) > 1]
        yield from (self._figure(setting, titles[setting]) for setting in varied)
        plotted = list(self.dims) == varied == ["alternative"]
        yield self._table("The findings under each setting", self._frames()[0], titles, plotted)
        texts = self.sentences()
        for key, words in _IN_WORDS.items():
            texts = [text.replace(key, words) for text in texts]
        if (more := len(texts) - _MOST_SENTENCES) > 0:
            texts[_MOST_SENTENCES:] = [f"The table tipping_points has {more} more tipping points."]
        yield Items(texts)
        if self._left_out is not None:
            title = "The overall effect without each region in turn"
            note = "Among fewer regions, one common effect is more probable even before the data."
            yield Figure("leave_one_out", title, note)
            yield self._table(title, self._left_out, {"left_out": "Region left out"}, plotted=True)

    def _figure(self, setting: str, title: str) -> Figure:
        title = f"Sensitivity: {title[0].lower()}{title[1:]}" + "s" * (setting == "alternative")
        values, note = self._coords[setting], ""
        if (planned := self._attributes.get(setting, {}).get("planned")) is not None:
            inside = min(values) <= planned <= max(values)
            where = "at the vertical line" if inside else "outside this range"
            note = f"The planned value, {setting_text(planned)}, is {where}."
        return Figure("sensitivity", title, note, f"sensitivity_{setting}", {"setting": setting})

    def _table(self, title: str, table: pd.DataFrame, keys: dict[str, str], plotted: bool) -> Table:
        """The overall results; ``keys`` has the headings of the columns that name a row."""
        columns = {heading: list(map(setting_text, table[x])) for x, heading in keys.items()}
        columns["Overall effect (95% CrI)"] = intervals(table, self._digits)
        columns |= probability_columns(table)
        if "global" in table:
            columns["Global consistency"] = [
                "no pair is flagged" if value == 1 else text
                for value, text in zip(table["global"], numbers(table["global"], 3), strict=True)
            ]
        notes, routes = [], set(table.get("route", ()))
        if len(routes) > 1:
            columns["Route"] = list(table["route"])
        if REWEIGHTED in routes:
            notes.append("A row that reweights another fit's posterior is less exact than a refit.")
        if SHORTER in routes:
            notes.append("A shorter run has more Monte Carlo error than the planned fit.")
        main_sd = self._attributes.get("effect_sd", {}).get("planned_in_main_cohort")
        if main_sd is not None and "effect_sd" in keys:
            notes.append(
                "The overall effect is the main cohort's. Its own default prior has an SD of "
                f"{setting_text(main_sd)}, which is varied by the same factors."
            )
        if len(table) > _MOST_ROWS:
            notes.append(f"These are the first {_MOST_ROWS} of {len(table):,} analyses.")
        return Table(title, columns, " ".join(notes), len(keys), plotted).head(_MOST_ROWS)

    @property
    def _tipping_in_words(self) -> pd.DataFrame:
        """The tipping points of the figures that have a meaning under the trial's claim."""
        scale = self._description.scale
        gain = scale.gain.words.column
        unspoken = [] if scale.claim.is_one_sided else [gain]
        if why_no_retention(scale, self._summaries[gain][:, 0].max()):
            unspoken.append("retention")
        return self._tipping[~self._tipping["figure"].isin(unspoken)]

    @property
    def _digits(self) -> int:
        return decimals(float((self._summaries["upper"] - self._summaries["lower"])[:, 0].min()))

    def _frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        grid = pd.MultiIndex.from_product(list(self._coords.values()), names=self.dims)
        settings, names = grid.to_frame(index=False), self._labels["region"][1:]
        overall = settings.assign(**overall_figures(self._summaries))
        regions = settings.loc[settings.index.repeat(len(names))].reset_index(drop=True)
        regions["region"] = names * math.prod(map(len, self._coords.values()))
        for name, values in self._summaries.items():
            if values.ndim > 1 and name != "prob_partition":
                regions[name] = values[:, 1:].ravel()
        return overall, regions


def overall_figures(summaries: Summaries) -> dict[str, np.ndarray]:
    """The figures that belong to the overall effect, or to the trial as a whole."""
    return {
        name: values[:, 0] if values.ndim > 1 else values
        for name, values in summaries.items()
        if name not in ("retention", "local", "prob_partition")
    }
