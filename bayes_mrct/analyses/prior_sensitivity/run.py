"""Running the model average under other settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.inputs import state_of
from bayes_mrct.analyses.prior_sensitivity import tipping
from bayes_mrct.analyses.prior_sensitivity.grid import (
    AXES,
    IN_THE_BUILDER,
    Grid,
    Variant,
    planned_value,
    setting_text,
)
from bayes_mrct.analyses.prior_sensitivity.posteriors import Posteriors, Solved
from bayes_mrct.analyses.prior_sensitivity.result import Sensitivity, overall_figures
from bayes_mrct.analyses.prior_sensitivity.summaries import Summaries, Summariser
from bayes_mrct.arguments import check_flag, check_number
from bayes_mrct.data import Trial
from bayes_mrct.errors import (
    ConvergenceError,
    DataWarning,
    InputError,
    MrctWarning,
    PriorWarning,
    announce,
    listing,
)
from bayes_mrct.fitting import Fit
from bayes_mrct.fitting.consistency import check_options
from bayes_mrct.fitting.extension import of_main_cohort
from bayes_mrct.fitting.state import State
from bayes_mrct.inference.reweight import WeightedPosterior
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.partitions import blocks_of, describe_blocks
from bayes_mrct.priors import Prior
from bayes_mrct.progress import progress_bar

_LEADING, _MOST_WARNINGS = 5, 5
Values = Sequence[float] | float | None


def sensitivity(
    trial: Trial,
    endpoint: Endpoint,
    prior: Prior | Mapping[str, Any] | None = None,
    *,
    effect_sd: Values = None,
    effect_mean: Values = None,
    partition_alpha: Values = None,
    max_blocks: Sequence[int] | int | None = None,
    intervals: Sequence[int] | int | None = None,
    margin: Values = None,
    spread: Values | str = None,
    alternatives: Mapping[str, Prior | Mapping[str, Any]] | None = None,
    leave_one_out: bool = False,
    benefit: float = 0.975,
    threshold: float = 0.5,
    retention: float = 0.5,
    reweight: bool = True,
    weights: str | Mapping[str, float] | None = None,
    fit: Fit | None = None,
) -> Sensitivity:
    """Repeat the model average under other settings, and find where its conclusions change.

    Each list is a dimension of a grid, and a single value holds throughout. With no list and no
    alternatives, the SD of the effect's prior runs from a quarter to four times the planned one.
    A custom model keeps that prior in its builder, so there the partition prior varies instead.

    Parameters
    ----------
    trial, endpoint, prior
        The planned analysis, as for :func:`fit`.
    effect_sd, effect_mean
        The effect's prior, on the model's scale. The SD counts residual SDs only if the planned
        prior was stated so, or by Bean's rule.
    partition_alpha, max_blocks
        The partition prior. A planned ``"uniform"`` is read as ``"power"`` with alpha 0.
    intervals
        The number of baseline hazard intervals.
    margin
        On the reported scale; it brings the global, all-pairs and local consistency.
    spread
        The centred prior's spread, on the model's scale. Unless the partition prior was stated, it
        is then the one that goes with a spread.
    alternatives
        Named analyses, each a whole :class:`Prior` or a dict of changes to the planned one. Its
        keys are those of ``Prior`` or those above. They become the dimension ``alternative``.
    leave_one_out
        Also refit the planned analysis without each region in turn.
    benefit
        For tipping points, the probability of the trial's claim that counts as shown.
        The other probabilities tip at one half.
    threshold, retention
        As for :meth:`Fit.consistency`.
    reweight
        Whether a slow fit's posterior may be reweighted, where that passes its check, instead of
        being fitted again.
    weights
        As for :func:`fit`; by default, those of ``fit`` if it is given.
    fit
        The planned analysis, if it has been made already. Its method, draws and seed carry over.

    Returns
    -------
    Sensitivity
        The results under each setting, and the tipping points.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    >>> found = mrct.sensitivity(trial, endpoint, effect_sd=[0.5, 1, 2])
    >>> found.dataset["prob_common"].round(2).values.tolist()
    [0.03, 0.07, 0.15]
    """
    check_options(threshold, retention)
    check_number("benefit", benefit, 0, 1)
    check_flag("leave_one_out", leave_one_out)
    check_flag("reweight", reweight)
    state = state_of(trial, endpoint, prior, weights, fit)
    given = (effect_sd, effect_mean, partition_alpha, max_blocks, intervals, margin, spread)
    grid = Grid.of(state, dict(zip(AXES, given, strict=True)), alternatives)
    description, average = state.description, state.average
    if leave_one_out and len(description.regions) < 3:
        raise InputError("Leaving one region out needs at least three. Remove leave_one_out.")

    order = np.argsort(-average.probability, kind="stable")[: _LEADING * average.exhaustive]
    summariser = Summariser(
        description.scale, state.shares, threshold, retention, average.labels[order]
    )
    posteriors = Posteriors(state, reweight)
    with progress_bar("Trying settings", len(grid.variants), state.settings.progress) as advance:
        summaries = summariser.read(posteriors, grid.variants, advance)
    points = _tipping(state, grid, summaries, posteriors, summariser, benefit)
    warnings = _warnings(state, grid, posteriors)
    if grid.planned.custom:
        warnings.append(PriorWarning(f"The effect's prior was not varied. {IN_THE_BUILDER}"))
    left_out = None
    if leave_one_out:
        planned = grid.planned.main or grid.planned
        left_out = _leave_one_out(planned, posteriors.main or posteriors, summariser, warnings)

    labels = {"region": ["Overall", *description.regions]}
    if len(order):
        blocks = (blocks_of(row, description.regions) for row in summariser.leading)
        labels["partition"] = [describe_blocks(each) for each in blocks]
    texts = (*state.warnings, *announce(warnings))
    parts = (grid.coords, labels, _attributes(state, grid), summaries, points, left_out)
    return Sensitivity(*parts, description, texts, state.provenance)


def _attributes(state: State, grid: Grid) -> dict[str, dict[str, Any]]:
    """What a plot needs to know of each axis."""
    scale = state.description.scale
    own = f"log {scale.label}" if scale.is_ratio else scale.label
    kind = "exponential" if grid.planned.partitions.type == "exponential" else "power"
    titles = {
        "effect_sd": f"Prior SD of the {own}"
        + ", in residual SDs" * bool(grid.planned.effect.scale),
        "effect_mean": f"Prior mean of the {own}",
        "partition_alpha": f"Alpha of the {kind} partition prior",
        "max_blocks": "Most distinct effects allowed",
        "intervals": "Baseline hazard intervals",
        "spread": f"Spread of the distinct {own}s",
        "margin": f"Margin ({scale.label})",
    }
    attributes: dict[str, dict[str, Any]] = {
        axis: {"long_name": titles[axis]} for axis in grid.axes
    }
    for axis in grid.axes:
        if (value := planned_value(state, grid.planned, axis)) is not None:
            attributes[axis]["planned"] = value
    if (main := grid.planned.main) is not None and grid.planned.has_relative_width:
        attributes["effect_sd"]["planned_in_main_cohort"] = main.effect.sd
    return attributes


def _tipping(
    state: State,
    grid: Grid,
    summaries: Summaries,
    posteriors: Posteriors,
    summariser: Summariser,
    benefit: float,
) -> pd.DataFrame:
    """Move along each axis, with every other setting as planned."""
    scale, names = state.description.scale, ["Overall", *state.description.regions]
    levels = {claim.words.column: float(benefit) for claim in (scale.gain, scale.claims[-1])}
    levels |= dict.fromkeys(("prob_common", "retention", "all_pairs", "local"), 0.5)
    read: Callable[[list[Variant]], Summaries] = partial(summariser.read, posteriors)
    families = posteriors.families(grid.planned)
    quick = all(family.is_quick for family in families)
    rows = []
    for axis, values in grid.axes.items():
        if axis == "margin":
            # A margin and its mirror image are one, so they are put on one side.
            values = sorted({float(scale.report(scale.width(value))) for value in values})
        if len(values) < 2:
            continue
        variants = [grid.planned.moved(axis, value) for value in values]
        along = summaries if variants == grid.variants else read(variants)
        noisy = any(family.has_draws for family in families)
        line = tipping.Line(axis, grid.planned, values, along, noisy)
        rows += tipping.tipping_points(line, levels, names, read if quick else None)
    table = pd.DataFrame(rows, columns=list(tipping.COLUMNS))
    if (main := grid.planned.main) is not None and grid.planned.has_relative_width:
        # The overall effect is under the main cohort's prior, so it tips at an SD of that one.
        of_claims = table["figure"].isin([claim.words.column for claim in scale.claims])
        is_overall = of_claims & (table["region"] == "Overall")
        ratio = main.effect.sd / grid.planned.effect.sd
        table.loc[is_overall, ["tipping_point", "start", "end"]] *= ratio
    return table


def _leave_one_out(
    planned: Variant, posteriors: Posteriors, summariser: Summariser, warnings: list[MrctWarning]
) -> pd.DataFrame:
    state, rows, found = posteriors.state, [], []
    regions = state.description.regions
    analysis = planned.applied_to(posteriors.analysis)
    # A default prior is settled afresh on the regions that remain, as `fit` would settle it.
    own = Variant.of(state.model)
    if planned.effect == own.effect and planned.others == own.others:
        analysis = replace(analysis, prior=replace(state.prior, partitions=planned.partitions))
    with progress_bar("Leaving regions out", len(regions), state.settings.progress) as advance:
        for region in regions:
            row: dict[str, Any] = {
                "left_out": region,
                **dict.fromkeys(("estimate", "lower", "upper"), np.nan),
            }
            try:
                others = analysis.without(region)
                model = others.model
                average = model.average(others.settings)
            except (InputError, ConvergenceError) as error:
                warnings.append(DataWarning(f"There is no fit without {region}. {error}"))
            else:
                found += [(f"Without {region}", note) for note in average.warnings]
                solved = Solved(planned.effect, planned.partitions, WeightedPosterior.of(average))
                fewer = replace(
                    summariser, shares=np.array(model.description.shares), leading=np.zeros(0)
                )
                common, by_margin = fewer.figures([solved], [planned.margin])
                figures = overall_figures(common | {k: x[0] for k, x in by_margin.items()})
                row |= {name: x[0] for name, x in figures.items() if name != "route"}
            rows.append(row)
            advance(1)
    warnings += _gathered(state, found)
    return pd.DataFrame(rows)


def _warnings(state: State, grid: Grid, posteriors: Posteriors) -> list[MrctWarning]:
    def where(index: int) -> str:
        place = np.unravel_index(index, grid.shape)
        values = (labels[i] for labels, i in zip(grid.coords.values(), place, strict=True))
        texts = (repr(x) if isinstance(x, str) else setting_text(x) for x in values)
        return "With " + listing(map(" ".join, zip(grid.coords, texts, strict=True)))

    variants = grid.variants
    found = [(where(variants.index(x)), note) for x, note in posteriors.warnings if x in variants]
    if posteriors.main is not None:
        twins = [variant.main for variant in variants]
        for twin, note in posteriors.main.warnings:
            if twin in twins:
                found.append((where(twins.index(twin)), of_main_cohort([note])[0]))
    if not found and not state.warnings:  # Otherwise these would only repeat them.
        found = [("In the search for tipping points", note) for _, note in posteriors.warnings[:1]]
    return _gathered(state, found)


def _gathered(state: State, found: list[tuple[str, MrctWarning]]) -> list[MrctWarning]:
    """The refits' new warnings, each said once with its first setting, and at most a few."""
    places: dict[str, list[tuple[str, MrctWarning]]] = {}
    for where, note in found:
        if str(note) not in state.warnings:
            places.setdefault(str(note), []).append((where, note))
    warnings = [
        type(same[0][1])(f"{same[0][0]}{f' (and {len(same) - 1} more)' * (len(same) > 1)}: {text}")
        for text, same in places.items()
    ]
    if len(warnings) > _MOST_WARNINGS:
        rest = listing(same[0][0] for same in list(places.values())[_MOST_WARNINGS:])
        warnings[_MOST_WARNINGS:] = [MrctWarning(f"Other refits gave warnings too. {rest}.")]
    return warnings
