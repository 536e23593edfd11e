"""The figures across several analyses: their effects, and the regions that deviate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.contents import Contents
from bayes_mrct.analyses.focus.result import LIMITS, OBSERVED, spoken
from bayes_mrct.analyses.overview.agreement import arms_of
from bayes_mrct.estimators.mhlw import Mhlw
from bayes_mrct.fitting.conflict import Conflict
from bayes_mrct.fitting.summaries import RESULTS_FORMAT
from bayes_mrct.tables import jsonable


@dataclass(frozen=True)
class Overview:
    """The analyses that succeeded and, with the reason, those that did not, by their names."""

    analyses: dict[str, Contents]
    failures: dict[str, str]

    @cached_property
    def titled(self) -> dict[str, Contents]:
        """The analyses by their titles, to which the name is added where two are the same."""
        titles = [contents.title for contents in self.analyses.values()]
        return {
            f"{each.title} ({name})" if titles.count(each.title) > 1 else each.title: each
            for name, each in self.analyses.items()
        }

    @cached_property
    def focus(self) -> str | None:
        """The region or country that the report is for."""
        return next((x.focus.name for x in self.analyses.values() if x.focus), None)

    @cached_property
    def focus_region(self) -> str | None:
        """The region that the focus is, or that it belongs to."""
        return next((x.focus.layers[-1].name for x in self.analyses.values() if x.focus), None)

    @property
    def label(self) -> str:
        """The name of the focus in a sentence."""
        return spoken(self.focus or "")

    @cached_property
    def arms(self) -> list[tuple[str, str]]:
        """Each pair of a control and a treated arm that is compared."""
        return list(dict.fromkeys(filter(None, (arms_of(x.fit) for x in self.analyses.values()))))

    @property
    def several_safety(self) -> bool:
        """Whether more than one analysis has safety tables."""
        return sum("safety" in one.analyses for one in self.analyses.values()) > 1

    @cached_property
    def regions(self) -> list[str]:
        """The regions of every analysis."""
        return list(dict.fromkeys(x for one in self.analyses.values() for x in one.fit.regions))

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A row for each analysis and region, with the observed effects as ``raw_``."""
        parts = {}
        for title, contents in self.titled.items():
            fit = contents.fit
            observed = fit.observed()[LIMITS].set_axis(OBSERVED, axis=1)
            table = pd.concat([fit.summary(), observed], axis=1).assign(measure=fit.measure)
            parts[title] = table.assign(deviates=np.r_[False, _deviates(contents)])
        return pd.concat(parts, names=["analysis"]).reset_index()

    @cached_property
    def deviations(self) -> dict[str, list[str]]:
        """The analyses on which each region deviates, for the regions that do on any."""
        rows = self.effects[self.effects["deviates"]].groupby("region", sort=False)
        return {str(region): list(part["analysis"]) for region, part in rows}

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``, without the results of the single analyses."""
        results = {"format_version": RESULTS_FORMAT, "focus": self.focus, "failures": self.failures}
        figures = {"effects": self.effects.to_dict("records"), "deviations": self.deviations}
        return dict(jsonable({**results, **figures}))


def _deviates(contents: Contents) -> np.ndarray:
    """Which regions differ from the pooled rest, or fail MHLW's Method 1."""
    state = contents.fit._state
    differs = Conflict.of(state).p < 0.05
    if contents.consistency._no_retention:
        return differs
    mhlw = Mhlw(state.fixed, state.description.scale, contents.consistency.fraction)
    return differs | (mhlw.method_1() == 0)
