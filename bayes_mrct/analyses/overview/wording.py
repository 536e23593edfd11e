"""The tables and sentences across several analyses."""

from collections.abc import Iterable, Iterator

from bayes_mrct.analyses.adverse_events.result import ANY, CATEGORY, difference_texts
from bayes_mrct.analyses.contents import Contents
from bayes_mrct.analyses.focus import wording as focus_wording
from bayes_mrct.analyses.focus.result import LIMITS, OBSERVED, WHOLE
from bayes_mrct.analyses.overview.absolute import absolute
from bayes_mrct.analyses.overview.result import Overview
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Figure, Items, Paragraph, Table
from bayes_mrct.errors import listing
from bayes_mrct.estimators.mhlw import VERDICTS
from bayes_mrct.fitting import extension, wording
from bayes_mrct.tables import MISSING, intervals, percentages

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


def summary_blocks(overview: Overview) -> list[Block]:
    """What the report opens with, and the terminal prints."""
    texts = [_deviation_sentence(overview)]
    for title, contents in overview.titled.items():
        if contents.focus and (safety := contents.analyses.get("safety")):
            subject = f"Safety ({title})" if overview.several_safety else "Safety"
            texts.append(f"{subject}. {focus_wording.safety_sentence(contents.focus, safety)}")
    blocks: list[Block] = [_headline(overview), Items([*texts, _CORRELATED])]
    for name, reason in overview.failures.items():
        blocks.append(Paragraph(f"{name} failed, and is left out. {reason}", caution=True))
    return blocks


def _deviation_sentence(overview: Overview) -> str:
    counts = {region: len(analyses) for region, analyses in overview.deviations.items()}
    text = "No region deviates on more than one analysis."
    if often := [f"{region} ({count})" for region, count in counts.items() if count > 1]:
        text = f"These regions deviate on more than one analysis: {listing(often)}."
    if (region := overview.focus_region) is not None:
        subject = overview.label
        if region != overview.focus:
            subject = f"The region of {overview.label}, {region},"
        where = "; ".join(overview.deviations.get(region, ["none of them"]))
        text += f" {subject} deviates on {where}."
    return text


def _headline(overview: Overview) -> Table:
    rows = [_headline_row(overview, title, each) for title, each in overview.titled.items()]
    headings = ["Analysis", f"{WHOLE}, model-averaged"]
    title = "The overall effects"
    note = "Intervals are 95%."
    if overview.focus is not None:
        label = overview.label
        headings += [f"{label}, observed", f"{label}, model-averaged", "MHLW Method 1 (share kept)"]
        title = f"{label} and the whole trial"
        note += (
            " Method 1 applies only if the overall estimate is a benefit, and not to equivalence."
        )
        if any("†" in row[-1] for row in rows):
            note += " † That benefit is not established."
    descriptions = [each.fit._state.description for each in overview.analyses.values()]
    if cohorts := max(extension.footnote(each, "The whole trial") for each in descriptions):
        note += f" {cohorts}"
    note = " ".join([note, *dict.fromkeys(text for x in descriptions for text in x.caveats)])
    return Table(title, dict(zip(headings, zip(*rows, strict=True), strict=True)), note)


def _headline_row(overview: Overview, title: str, contents: Contents) -> list[str]:
    state = contents.fit._state
    scale = state.description.scale
    arms = state.description.arms
    dose = f"{arms[1]}; " if arms and len(overview.arms) > 1 else ""
    overall = intervals(contents.fit.summary(), wording.places(state))[0]
    row = [f"{title} ({dose}{scale.label}; {scale.better} is better)", overall]
    if contents.focus is None:
        return row if overview.focus is None else row + [MISSING] * 3
    criteria = contents.focus.criteria.iloc[0]
    verdict = MISSING if criteria["shows_benefit"] is None else "not applicable"
    if criteria["method_1"] is not None:
        verdict = VERDICTS[criteria["method_1"]]
        if (share := contents.focus.mhlw.share_texts(0)[0]) != MISSING:
            verdict += f" ({share}{scale.claim.words.origin})"
        if contents.consistency._no_retention:
            verdict += " †"
    observed, averaged = focus_wording.effect_texts(contents.focus)
    return [*row, observed[0], averaged[0], verdict]


def region_blocks(overview: Overview) -> Iterator[Block]:
    """Forest plots, which take the fits by title, and the tables of region by analysis."""
    titles = list(overview.titled)
    per_page = PAGE_OF_REGIONS // 2
    pages = [
        (titles[first : first + _ACROSS], overview.regions[start : start + per_page])
        for first in range(0, len(titles), _ACROSS)
        for start in range(0, len(overview.regions), per_page)
    ]
    for number, (shown, regions) in enumerate(pages, 1):
        title = "Effects by region and analysis"
        if len(pages) > 1:
            title += f" ({number} of {len(pages)})"
        options = {"regions": regions, "bold": overview.focus_region or "", "titles": shown}
        note = "Intervals are 95%. Each analysis has its own scale and its own better side."
        yield Figure("analyses_forest", title, note, f"analyses_{number}", options)
    yield from _by_region(overview, observed=True).divided(_ACROSS)
    yield from _by_region(overview, observed=False).divided(_ACROSS)


def _by_region(overview: Overview, *, observed: bool) -> Table:
    names = ["Overall", *overview.regions]
    columns = {"Region": names}
    for title, contents in overview.titled.items():
        effects = overview.effects[overview.effects["analysis"] == title].set_index("region")
        figures = effects[OBSERVED if observed else LIMITS].set_axis(LIMITS, axis=1)
        texts = intervals(figures.reindex(names), wording.places(contents.fit._state))
        marked = effects.index[effects["deviates"] & observed]
        pairs = zip(names, texts, strict=True)
        columns[title] = [f"* {text}" if name in marked else text for name, text in pairs]
    kind = wording.OBSERVED if observed else wording.AVERAGED
    note = f"* {_DEVIATION}" if observed else "Intervals are 95% credible intervals."
    return Table(f"{kind} effects by region and analysis", columns, note)


def benefit_and_harm_blocks(overview: Overview) -> Iterator[Block]:
    """The effects table of the focus, if there is one, and of the whole trial."""
    yield Paragraph(
        "These tables set the observed benefits and harms side by side, in absolute terms "
        "where the endpoint allows. Weighing them is left to clinical judgement."
    )
    note = (
        "Differences are treatment minus control, with 95% confidence intervals. Those of "
        "risks are in percentage points, and are not adjusted. Any other difference, and each "
        "ratio, is the model's observed effect, which is adjusted for any covariates. For the "
        "whole trial it pools the regions, and so need not equal the gap between the two means."
    )
    headings = ["Outcome", "Control", "Treatment", "Difference", "Ratio"]
    for place in filter(None, (overview.focus, WHOLE)):
        analyses = {title: x for title, x in overview.titled.items() if x.focus or place == WHOLE}
        rows = [_benefit_row(title, contents, place) for title, contents in analyses.items()]
        rows += _harm_rows(analyses.values(), place)
        if rows:
            columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
            title = f"Effects table for {'the whole trial' if place == WHOLE else overview.label}"
            yield Table(title, columns, note)


def _benefit_row(title: str, contents: Contents, place: str) -> list[str]:
    state = contents.fit._state
    scale = state.description.scale
    layer = contents.focus.layers[0] if contents.focus else None
    effect = absolute(contents.fit, layer, in_focus=place != WHOLE)
    about = [effect.what] if effect.what else []
    ratio = MISSING
    if scale.is_ratio:
        if layer is None or place == WHOLE:
            observed = contents.fit.observed()[:1]
        else:
            observed = layer.fit.observed().loc[[layer.name]]
        ratio = intervals(observed, wording.places(state))[0]
        about.append(scale.label)
    about.append(f"{scale.better} is better")
    label = f"{title} ({'; '.join(about)})"
    return [label, effect.control, effect.treated, effect.difference, ratio]


def _harm_rows(analyses: Iterable[Contents], place: str) -> Iterator[list[str]]:
    with_safety = [contents for contents in analyses if "safety" in contents.analyses]
    for contents in with_safety:
        safety = contents.analyses["safety"]
        if contents.focus is None:
            rows = safety.summary().query("region == 'Overall'")
        else:
            rows = focus_wording.safety_rows(contents.focus, safety)
            rows = rows[rows["region"] == place]
        rows = rows[rows["group"].isin([ANY, CATEGORY])]
        subject = (
            f"Adverse events on {safety._arms[1]}" if len(with_safety) > 1 else "Adverse events"
        )
        labels = [f"{subject}: {term}" for term in rows["term"]]
        control = percentages(rows["risk_control"], 1)
        treated = percentages(rows["risk_treated"], 1)
        for texts in zip(labels, control, treated, difference_texts(rows), strict=True):
            yield [*texts, MISSING]
