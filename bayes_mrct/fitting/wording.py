"""A fit in words."""

import math

import numpy as np

from bayes_mrct.fitting import summaries
from bayes_mrct.fitting.state import State
from bayes_mrct.partitions import describe_blocks
from bayes_mrct.tables import (
    decimals,
    interval_text,
    paragraph,
    printable,
    probability_text,
    text_table,
)


def places(state: State) -> int:
    """The decimal places in which to show effects."""
    scale = state.description.scale
    return max(decimals(float(np.ptp(scale.report(state.limits[:, 0])))), 2 * scale.is_ratio)


def sentence(state: State) -> str:
    """The finding, in one sentence that describes the evidence and declares nothing proven."""
    table, scale = summaries.effects_table(state, 0.95, "reported"), state.description.scale
    column, claim = (
        ("prob_noninferior", "non-inferiority") if scale.null else ("prob_benefit", "benefit")
    )
    at = f" (margin {float(scale.report(scale.null)):.4g})" if scale.null else ""
    overall, regions = table.iloc[0], table.iloc[1:]
    weakest = regions.iloc[int(np.argmin(regions[column].to_numpy()))]
    prior, posterior, _ = state.common_effect
    estimates = [
        interval_text(row["estimate"], row["lower"], row["upper"], places(state))
        for row in (overall, weakest)
    ]
    start = (
        f"The overall {scale.label} is {estimates[0].replace('(', '(95% interval ')}, with a "
        f"probability of {claim}{at} of {probability_text(overall[column])}"
    )
    if state.prior.partitions.max_blocks == 1:
        return f"{start}; the prior assumes that all regions share this effect."
    return (
        f"{start}; the probability that all regions share one effect is "
        f"{probability_text(posterior)} (prior {probability_text(prior)}), and the evidence of "
        f"{claim} is weakest in {weakest.name}: {estimates[1]}, probability "
        f"{probability_text(weakest[column])}."
    )


def effects_text(state: State) -> str:
    """The raw and the averaged effects, side by side."""
    scale, digits = state.description.scale, places(state)
    averaged = summaries.effects_table(state, 0.95, "reported")
    columns = {"Region": list(averaged.index)}
    if state.description.sizes is not None:
        columns["n"] = [f"{n:,}" for n in averaged["n"]]
    tables = {"Raw": summaries.observed_table(state, 0.95, "reported"), "Averaged": averaged}
    for title, table in tables.items():
        rows = table[["estimate", "lower", "upper"]].to_numpy()
        columns[f"{title} (95%)"] = [interval_text(e, lo, hi, digits) for e, lo, hi in rows]
    columns["P(benefit)"] = [probability_text(p) for p in averaged["prob_benefit"]]
    heading = scale.label.capitalize()
    if state.description.arms is not None:
        heading += ", arm {1} against arm {0}".format(*state.description.arms)
    heading += f"; {scale.better} is better"
    if scale.null:
        columns["P(non-inferior)"] = [probability_text(p) for p in averaged["prob_noninferior"]]
        heading += f"; non-inferiority margin {float(scale.report(scale.null)):.4g}"
    return f"{printable(heading)}\n{text_table(columns)}"


def bayes_factor_text(state: State) -> str:
    """The Bayes factor for one common effect, or why there is none."""
    log_factor = state.common_effect[2]
    if log_factor is None:
        return "none, as the prior allows nothing else"
    if abs(log_factor) > 600:
        return f"about 1e{log_factor / math.log(10):+.0f}"
    error = state.average.diagnostics.get("log_bayes_factor_mcse")
    sampled = "" if error is None else f" (Monte Carlo error {error:.0%})"
    return f"{math.exp(log_factor):.3g}{sampled}"


def partitions_text(state: State, top: int = 5) -> str:
    """The leading partitions or, where they were sampled, the number of distinct effects."""
    average = state.average
    if average.exhaustive:
        table = summaries.partitions_table(state, top)
        heading = f"Leading partitions, of {len(average.labels):,}"
        name, names = "Regions that share an effect", map(describe_blocks, table["blocks"])
        prior, posterior = table["prior"].to_numpy(), table["probability"].to_numpy()
    else:
        posterior = np.bincount(average.labels.max(axis=1), average.probability)
        order = np.argsort(-posterior)[: min(top, np.count_nonzero(posterior))]
        prior = state.prior.partitions.block_count_probabilities(len(state.shares))[order]
        heading = (
            f"Leading numbers of distinct effects, among {len(average.labels):,} partitions visited"
        )
        name, names, posterior = "Distinct effects", map(str, order + 1), posterior[order]
    columns = {
        "Posterior": [probability_text(p) for p in posterior],
        "Prior": [probability_text(p) for p in prior],
        name: list(names),
    }
    factor = (
        f"  Bayes factor for one common effect against all the rest: {bayes_factor_text(state)}"
    )
    return f"{heading}\n{text_table(columns, left=3)}\n{factor}"


def covariates_text(state: State) -> str:
    """The covariates' effects."""
    table = summaries.covariates_table(state, 0.95, "reported")
    texts = [interval_text(e, lo, hi, decimals(hi - lo)) for e, lo, hi in table.to_numpy()]
    title = f"{state.description.scale.label.capitalize()} per unit (95%)"
    return f"Covariates\n{text_table({'Covariate': table.index, title: texts})}"


def describe(state: State, *more: str) -> str:
    """The whole printed fit; ``more`` goes after the partitions."""
    description = state.description
    account = [
        paragraph(description.model, "Model   "),
        paragraph(f"{state.provenance['source']}: {state.provenance['rows']}", "Data    "),
        paragraph(state.average.account, "Method  "),
    ]
    for place, (name, text) in enumerate(description.priors.items()):
        account.append(paragraph(f"{name}: {text}", "Priors  " if place == 0 else " " * 8))
    parts = ["\n".join(account), effects_text(state)]
    parts += [covariates_text(state)] if description.covariates else []
    parts += [state.details.text] if state.details.text else []
    parts += [partitions_text(state), *more, paragraph(sentence(state))]
    return "\n\n".join(parts)
