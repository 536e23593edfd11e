"""One report across several analyses: endpoints, doses or trials, side by side."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.analyses.adverse_events.result import ANY, CATEGORY, difference_texts
from bayes_mrct.analyses.comparators.summary import retained
from bayes_mrct.data import Trial, cells
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Figure, Items, Paragraph, Table
from bayes_mrct.errors import InputError, listing
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.fitting.summaries import RESULTS_FORMAT
from bayes_mrct.report import focus_wording
from bayes_mrct.report.absolute import absolute
from bayes_mrct.report.contents import Contents
from bayes_mrct.report.focus import LIMITS, OBSERVED, WHOLE, fixed_estimates, spoken
from bayes_mrct.tables import MISSING, intervals, jsonable, percentages

_ACROSS = 3
_DEVIATION = (
    "A region deviates if its observed effect differs from the other regions' with a p-value below "
    "0.05 or, where the trial shows a benefit, if it fails MHLW's Method 1. Among many regions and "
    "analyses, and above all in small regions, some do so by chance."
)
_CORRELATED = (
    "Endpoints of the same patients are correlated, as are doses that share a control arm, so "
    "their agreement is not independent evidence. No probabilities are combined across analyses."
)


def folder_names(wanted: Iterable[str]) -> list[str]:
    """Names for subfolders that differ from each other, and from the output's own files."""
    taken = ["tables", "figures"]
    for text in wanted:
        name = stem = re.sub(r"[^\w-]+", "_", text).strip("_")[:60] or "analysis"
        count = 1
        while name.casefold() in map(str.casefold, taken):
            name = f"{stem}-{(count := count + 1)}"
        taken.append(name)
    return taken[2:]


def check_agreement(trials: Mapping[str, Trial | Fit]) -> None:
    """Refuse analyses with other regions or another control arm. Their treated arms may differ."""
    (first, one), *others = trials.items()
    for name, other in others:
        ours, theirs = set(one.regions), set(other.regions)
        if ours != theirs:
            lone = ((first, ours - theirs), (name, theirs - ours))
            found = "; ".join(f"only {x} has {listing(map(repr, sorted(y)))}" for x, y in lone if y)
            raise InputError(
                f"The regions of {first} and {name} disagree: {found}. Give them the same regions "
                "with `region`, `pooling` or `where`, or report them separately."
            )
    arms = {name: pair for name, each in trials.items() if (pair := _arms(each))}
    for name, (control, treated) in arms.items():
        first, (usual, usual_treated) = next(iter(arms.items()))
        if cells.fold(control) != cells.fold(usual):
            raise InputError(
                f"The arms of {first} and {name} disagree: the first compares {usual_treated!r} "
                f"with the control {usual!r}, and the second {treated!r} with the control "
                f"{control!r}. Give them the same `control`, or report them separately."
            )


def _arms(source: Trial | Fit) -> tuple[str, str] | None:
    if isinstance(source, Fit):
        return source._state.description.arms
    return (source.control, source.treated) if source.control and source.treated else None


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
            one.title + f" ({name})" * (titles.count(one.title) > 1): one
            for name, one in self.analyses.items()
        }

    @cached_property
    def focus(self) -> str | None:
        """The region or country that the report is for."""
        return next((x.focus.name for x in self.analyses.values() if x.focus), None)

    @property
    def label(self) -> str:
        """The name of the focus in a sentence."""
        return spoken(self.focus or "")

    @cached_property
    def arms(self) -> list[tuple[str, str]]:
        """Each pair of a control and a treated arm that is compared."""
        return list(dict.fromkeys(filter(None, (_arms(x.fit) for x in self.analyses.values()))))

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
        found = {"effects": self.effects.to_dict("records"), "deviations": self.deviations}
        return dict(jsonable({**results, **found}))

    def summary(self) -> list[Block]:
        """What the report opens with."""
        texts = [self._deviation_sentence()]
        for title, one in self.titled.items():
            if one.focus and (safety := one.analyses.get("safety")):
                named = f" ({title})" * self.several_safety
                texts.append(f"Safety{named}. {focus_wording.safety_sentence(one.focus, safety)}")
        blocks: list[Block] = [self._headline(), Items([*texts, _CORRELATED])]
        for name, reason in self.failures.items():
            blocks.append(Paragraph(f"{name} failed, and is left out. {reason}", caution=True))
        return blocks

    def _deviation_sentence(self) -> str:
        often = {name: found for name, found in self.deviations.items() if len(found) > 1}
        text = "No region deviates on more than one analysis."
        if often:
            named = listing(f"{name} ({len(found)})" for name, found in often.items())
            text = f"These regions deviate on more than one analysis: {named}."
        region = next((x.focus.layers[-1].name for x in self.analyses.values() if x.focus), None)
        if region is not None:
            subject = (
                self.label if region == self.focus else f"The region of {self.label}, {region},"
            )
            where = "; ".join(self.deviations.get(region, ["none of them"]))
            text += f" {subject} deviates on {where}."
        return text

    def _headline(self) -> Table:
        rows = []
        for title, one in self.titled.items():
            state = one.fit._state
            scale, whole = (
                state.description.scale,
                intervals(one.fit.summary(), wording.places(state)),
            )
            arms = state.description.arms
            dose = f"{arms[1]}; " if arms and len(self.arms) > 1 else ""
            row = [f"{title} ({dose}{scale.label}; {scale.better} is better)", whole[0]]
            if one.focus is not None:
                criteria = one.focus.criteria.iloc[0]
                verdict = "not applicable" if criteria["shows_benefit"] is not None else MISSING
                if criteria["method_1"] is not None:
                    verdict = focus_wording.VERDICTS[criteria["method_1"]]
                    verdict += f" ({criteria['retained']:z.0%})"
                    verdict += " †" * bool(one.consistency._no_retention)
                row += [*(texts[0] for texts in focus_wording.effect_texts(one.focus)), verdict]
            elif self.focus is not None:
                row += [MISSING] * 3
            rows.append(row)
        headings = ["Analysis", f"{WHOLE}, model-averaged"]
        note, title = "Intervals are 95%.", "The overall effects"
        if self.focus is not None:
            headings += [f"{self.label}, observed", f"{self.label}, model-averaged"]
            headings += ["MHLW Method 1 (share kept)"]
            title = f"{self.label} and the whole trial"
            note += " Method 1 applies only if the overall estimate is a benefit."
            note += " † That benefit is not established." * any("†" in row[-1] for row in rows)
        if any(one.fit._state.description.extension for one in self.analyses.values()):
            note += " The whole trial is the main cohort; a region includes its extension cohort."
        return Table(title, dict(zip(headings, zip(*rows, strict=True), strict=True)), note)

    def by_region(self) -> Iterator[Block]:
        """The tables of region by analysis, and forest plots that take the fits by title."""
        titles, names = list(self.titled), ["Overall", *self.regions]
        groups = [titles[start : start + _ACROSS] for start in range(0, len(titles), _ACROSS)]
        pool = next((x.focus.layers[-1].name for x in self.analyses.values() if x.focus), "")
        starts = range(0, len(self.regions), PAGE_OF_REGIONS // 2)
        pages = [(group, start) for group in groups for start in starts]
        for number, (group, start) in enumerate(pages, 1):
            title = "Effects by region and analysis" + f" ({number} of {len(pages)})" * (
                len(pages) > 1
            )
            options = {
                "regions": self.regions[start : start + starts.step],
                "bold": pool,
                "titles": group,
            }
            note = "Intervals are 95%. Each analysis has its own scale and its own better side."
            yield Figure("analyses_forest", title, note, f"analyses_{number}", options)
        for kind, keys in ((wording.OBSERVED, OBSERVED), (wording.AVERAGED, LIMITS)):
            columns = {"Region": names}
            for title, one in self.titled.items():
                part = self.effects[self.effects["analysis"] == title].set_index("region")
                figures = part[keys].set_axis(LIMITS, axis=1).reindex(names)
                texts = intervals(figures, wording.places(one.fit._state))
                marked = part.index[part["deviates"] & (keys is OBSERVED)]
                pairs = zip(names, texts, strict=True)
                columns[title] = ["* " * (name in marked) + text for name, text in pairs]
            note = (
                f"* {_DEVIATION}" if keys is OBSERVED else "Intervals are 95% credible intervals."
            )
            yield from Table(f"{kind} effects by region and analysis", columns, note).divided(
                _ACROSS
            )

    def benefits_and_harms(self) -> Iterator[Block]:
        """The effects table of the focus, if there is one, and of the whole trial."""
        yield Paragraph(
            "These tables set the observed benefits and harms side by side, in absolute terms "
            "where the endpoint allows. Weighing them is left to clinical judgement."
        )
        note = (
            "Differences are treatment minus control, with 95% confidence intervals. Those of "
            "risks are in percentage points, and are not adjusted. Any other difference, and each "
            "ratio, is the model's observed effect, which is adjusted for any covariates."
        )
        headings = ["Outcome", "Control", "Treatment", "Difference", "Ratio"]
        for place in filter(None, (self.focus, WHOLE)):
            if rows := list(self._absolute_rows(place)):
                columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
                title = f"Effects table for {'the whole trial' if place == WHOLE else self.label}"
                yield Table(title, columns, note)

    def _absolute_rows(self, place: str) -> Iterator[list[str]]:
        harms = []
        for title, one in self.titled.items():
            layer, scale = (
                one.focus.layers[0] if one.focus else None,
                one.fit._state.description.scale,
            )
            if place == WHOLE:
                row = one.fit.observed()[:1]
            elif layer is not None:
                row = layer.fit.observed().loc[[layer.name]]
            else:
                continue
            found = absolute(one.fit, layer, in_focus=place != WHOLE)
            ratio = intervals(row, wording.places(one.fit._state))[0] if scale.is_ratio else MISSING
            about = [found.what, scale.label * scale.is_ratio, f"{scale.better} is better"]
            label = f"{title} ({'; '.join(filter(None, about))})"
            yield [label, found.control, found.treated, found.difference, ratio]
            if (safety := one.analyses.get("safety")) is not None:
                rows = safety.summary().query("region == 'Overall'")
                if one.focus is not None:
                    rows = focus_wording.safety_rows(one.focus, safety)
                    rows = rows[rows["region"] == place]
                harms.append((safety._arms[1], rows[rows["group"].isin([ANY, CATEGORY])]))
        for arm, rows in harms:
            labels = [f"Adverse events{f' on {arm}' * (len(harms) > 1)}: {x}" for x in rows["term"]]
            risks = (percentages(rows[f"risk_{role}"], 1) for role in ("control", "treated"))
            for texts in zip(labels, *risks, difference_texts(rows), strict=True):
                yield [*texts, MISSING]


def _deviates(contents: Contents) -> np.ndarray:
    state, consistency = contents.fit._state, contents.consistency
    estimate, se, scale = (
        state.observed.estimate[1:],
        state.observed.se[1:],
        state.description.scale,
    )
    weights = np.nan_to_num(se**-2.0) * (1 - np.eye(len(se)))
    total = np.where(weights.any(axis=1), weights.sum(axis=1), np.nan)
    gap = estimate - weights @ np.nan_to_num(estimate) / total
    differs = np.abs(gap) > special.ndtri(0.975) * np.sqrt(se**2 + 1 / total)
    if consistency._no_retention:
        return differs
    return differs | (
        retained(fixed_estimates(state), scale.sign, scale.null) <= consistency.fraction
    )
