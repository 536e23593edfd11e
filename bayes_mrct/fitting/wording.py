"""A fit in words and tables, for the terminal and the report alike."""

import math
from typing import TypeGuard

import numpy as np
import pandas as pd

from bayes_mrct.data import accounting
from bayes_mrct.display import Block, Facts, Items, Paragraph, Table
from bayes_mrct.errors import listing
from bayes_mrct.fitting import borrowing, extension, summaries
from bayes_mrct.fitting.checks import checks_blocks
from bayes_mrct.fitting.state import State
from bayes_mrct.fitting.weights import basis
from bayes_mrct.model.records import Description
from bayes_mrct.model.results import leading_partitions
from bayes_mrct.posterior.claim import WORDINGS
from bayes_mrct.tables import MISSING, decimals, intervals, numbers, probabilities, probability_text

OBSERVED, AVERAGED = "Observed (unpooled)", "Model-averaged"
_TINY_PRIOR = 0.01
#: With more regions than this, a printed fit has one table of them.
_MOST_REGIONS_IN_FULL = 10
_PROBABILITIES = {
    **{words.column: words.heading for words in WORDINGS},
    "prob_common": "P(one common effect)",
    "all_pairs": "P(every pair within the margin)",
}


def places(state: State) -> int:
    """The decimal places in which to show effects."""
    scale = state.description.scale
    return max(decimals(float(np.ptp(scale.report(state.limits[:, 0])))), scale.least_places)


def probability_columns(table: pd.DataFrame) -> dict[str, list[str]]:
    """Whichever of the usual posterior probabilities a table has, by their headings."""
    return {title: probabilities(table[x]) for x, title in _PROBABILITIES.items() if x in table}


def effect_title(description: Description) -> str:
    """What the effect measures, between which arms, and which way is better."""
    scale = description.scale
    text = scale.label.capitalize()
    if description.arms is not None:
        text += ", arm {1} against arm {0}".format(*description.arms)
    text += f"; {scale.better} is better"
    if scale.null:
        text += f"; non-inferiority margin {float(scale.report(scale.null)):.4g}"
    if scale.equivalence is not None:
        text += f"; equivalence from {scale.equivalence_limits}"
    return text


def overall_clause(state: State) -> str:
    """The overall effect and the probability of the claim, without a full stop."""
    row, scale = summaries.effects_table(state, 0.95, "reported").head(1), state.description.scale
    words = scale.claim.words
    estimate = intervals(row, places(state))[0].replace("(", "(95% credible interval ")
    at = f" ({scale.claim_margins})" if scale.claim_margins else ""
    return (
        f"The overall {scale.label} is {estimate}, with a probability of {words.noun}{at} of "
        f"{probability_text(row[words.column].iloc[0])}"
    )


def weakest_clause(state: State, unit: str = "region") -> tuple[str, str]:
    """The region with the weakest evidence of the claim: its name, and a clause that says so."""
    table, scale = summaries.effects_table(state, 0.95, "reported")[1:], state.description.scale
    column = scale.claim.words.column
    what = scale.claim.words.noun
    row = table.iloc[[int(np.argmin(table[column].to_numpy()))]]
    estimate = intervals(row, places(state))[0].replace(" (", ", interval ").removesuffix(")")
    return row.index[0], (
        f"evidence of {what} is weakest in {unit} {row.index[0]} ({scale.label} {estimate}, "
        f"probability of {what} {probability_text(row[column].iloc[0])})"
    )


def factor_clause(state: State) -> str:
    """The Bayes factor, where one effect is so improbable a priori that its posterior misleads."""
    prior, _, log_factor = state.common_effect
    if prior >= _TINY_PRIOR or log_factor is None:
        return ""
    return f", with a Bayes factor of {_factor_text(log_factor)} for one effect"


def _factor_text(log_factor: float) -> str:
    if abs(log_factor) > 600:
        return f"about 1e{log_factor / math.log(10):+.0f}"
    return f"{math.exp(log_factor):.3g}"


def sentence(state: State) -> str:
    """The finding, in one sentence that describes the evidence and declares nothing proven."""
    if state.prior.partitions.max_blocks == 1:
        return f"{overall_clause(state)}; the prior assumes that all regions share this effect."
    prior, posterior, _ = state.common_effect
    return (
        f"{overall_clause(state)}; the probability that all regions share one effect is "
        f"{probability_text(posterior)} (prior {probability_text(prior)}{factor_clause(state)}), "
        "and the "
        f"{weakest_clause(state)[1]}."
    )


def account(state: State) -> list[Block]:
    """The model, its data, the method, and the priors as they were resolved."""
    description, record = state.description, state.provenance
    facts = {"Model": description.model, "Data": f"{record['source']}: {record['rows']}"}
    facts |= accounting.coding_facts(record)
    if text := extension.explanation(description):
        facts["Cohorts"] = text
    note = "Normal priors give a mean and an SD."
    note += " Those of ratios, odds and rates are on the log scale." * description.scale.is_ratio
    priors = {name[:1].upper() + name[1:]: text for name, text in description.priors.items()}
    return [Facts(facts | {"Method": state.average.account}), Facts(priors, "Priors", note)]


def effects(state: State, *, borrowed: bool = True) -> Table:
    """The observed and the model-averaged effects, overall and by region, with their borrowing."""
    averaged = summaries.effects_table(state, 0.95, "reported")
    columns = {"Region": list(averaged.index)}
    if state.description.sizes is not None:
        columns["Patients"] = numbers(averaged["n"])
    columns[OBSERVED] = intervals(summaries.observed_table(state, 0.95, "reported"), places(state))
    columns[AVERAGED] = intervals(averaged, places(state))
    note = (
        "Observed effects have 95% confidence intervals, and model-averaged effects 95% credible "
        "intervals. The overall observed effect assumes one effect in every region."
    )
    if cohorts := extension.footnote(state.description):
        note += f" {cohorts}"
    if (weights := state.settings.weights) != "patients":
        shares = zip(state.description.regions, state.shares, strict=True)
        note += (
            f" The overall effect weights the regions by {basis(weights, state.description)}: "
            f"{listing(f'{name} {share:.1%}' for name, share in shares)}."
        )
    columns |= probability_columns(averaged)
    if borrowed and state.predictions is not None:
        cells, more = borrowing.columns(state)
        columns |= {heading: [MISSING, *texts] for heading, texts in cells.items()}
        note += f" {more}"
    return Table(effect_title(state.description), columns, note)


def covariates(state: State) -> list[Block]:
    """The covariates' effects, if the model has any."""
    if not state.description.covariates:
        return []
    table = summaries.covariates_table(state, 0.95, "reported")
    title = f"{state.description.scale.label.capitalize()} (95% CrI)"
    note = "Each effect is for one unit of a numeric covariate, or for a level against the first."
    return [Table("Covariates", {"Covariate": table.index, title: intervals(table, None)}, note)]


def partitions(state: State) -> Table:
    """The leading partitions or, where they were sampled, the number of distinct effects."""
    average, note = state.average, _bayes_factor(state)
    if average.exhaustive:
        title = f"Leading partitions for the {state.description.scale.label}"
        title += f", of {len(average.labels):,}"
        return leading_partitions(title, summaries.partitions_table(state, 5), note)
    posterior = np.bincount(average.labels.max(axis=1), average.probability)
    order = np.argsort(-posterior)[: min(5, np.count_nonzero(posterior))]
    prior = state.prior.partitions.block_count_probabilities(len(state.shares))
    columns = {
        "Posterior": probabilities(posterior[order]),
        "Prior": probabilities(prior[order]),
        "Distinct effects": numbers(order + 1),
    }
    title = f"Leading numbers of distinct effects, among {len(average.labels):,} partitions visited"
    return Table(title, columns, note, left=3)


def _bayes_factor(state: State) -> str:
    log_factor = state.common_effect[2]
    if log_factor is None:
        return "The prior allows only one common effect, so there is no Bayes factor."
    value, error = _factor_text(log_factor), state.average.diagnostics.get("log_bayes_factor_mcse")
    if error is not None and abs(log_factor) <= 600:
        value += f" (Monte Carlo error {error:.0%})"
    return (
        f"The Bayes factor for one common effect against all the other partitions is {value}. "
        "Values above 1 favour a common effect."
    )


def describe(state: State, *more: Block) -> list[Block]:
    """The whole fit; ``more`` goes before the closing sentence."""
    few = len(state.shares) <= _MOST_REGIONS_IN_FULL
    tables = [effects(state, borrowed=few), *covariates(state), *state.details.presentation.blocks]
    blocks = [
        *account(state),
        *accounting.groups_blocks(state.provenance),
        *tables,
        partitions(state),
        *checks_blocks(state.checks),
        *more,
    ]
    return [*(blocks if few else _one_table_of_regions(state, blocks)), Paragraph(sentence(state))]


def _one_table_of_regions(state: State, blocks: list[Block]) -> list[Block]:
    """Keep the first table that lists every region, and name the others."""
    regions = state.description.regions

    def lists_all(block: Block) -> TypeGuard[Table]:
        if not isinstance(block, Table) or block.detail:
            return False
        return set(regions) <= {row[0] for row in block.rows}

    others = [block for block in blocks if lists_all(block)][1:]
    titles = ["Patients borrowed, and false positive rates"] * (state.predictions is not None)
    titles += dict.fromkeys(table.title for table in others)
    if not titles:
        return blocks
    kept = [block for block in blocks if not any(block is table for table in others)]
    note = f"The report has these further tables of the {len(regions)} regions:"
    return [*kept, Paragraph(note), Items(titles)]
