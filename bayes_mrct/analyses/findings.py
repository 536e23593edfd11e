"""The findings in plain sentences. They describe the evidence, and declare nothing proven."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_mrct.analyses.contents import TITLES, Contents
from bayes_mrct.analyses.prior_sensitivity.grid import setting_text
from bayes_mrct.display import Block, Items, Paragraph
from bayes_mrct.errors import listing
from bayes_mrct.fitting import Consistency, Fit, borrowing, wording
from bayes_mrct.fitting.conflict import conflict_finding
from bayes_mrct.tables import intervals, probability_text

_CAVEAT = (
    "These figures describe the evidence on one endpoint, under the stated model and priors. They "
    "do not establish that the effect is consistent across regions, or that it is not. Under ICH "
    "E17 that judgement also rests on clinical relevance, biological plausibility, safety, other "
    "endpoints and other trials."
)
_PRIORS = {
    "effect_sd": "the SD of the effect's prior",
    "partition_alpha": "the partition prior's alpha",
}


def subtitles(contents: Contents) -> list[str]:
    """The trial in one line, and then whatever is known of its data."""
    description = contents.fit._state.description
    scale = description.scale
    size = f"{len(description.regions)} regions"
    if description.sizes is not None:
        size = f"{description.patients[0]:,} patients in {size}"
        if description.extension is not None:
            size += f", and an extension cohort of {sum(description.extension):,}"
    effect = f"{scale.label.capitalize()}; {scale.better} is better"
    first = f"Regional analysis of {size}, by Bayesian model averaging. {effect}."
    return [first, *filter(None, [" ".join(contents.about.split())])]


def finding_blocks(contents: Contents) -> list[Block]:
    """The findings, and what they do not establish."""
    fit = contents.fit
    state = fit._state
    analyses = contents.analyses
    texts = list(_primary(analyses["compare"], fit)) if "compare" in analyses else []
    texts += [f"{wording.overall_clause(state)}.", _regions(fit, "region")]
    texts += conflict_finding(state, wording.places(state))
    if state.predictions is not None:
        texts.append(borrowing.finding(state))
    texts.append(_sharing(fit))
    texts += _consistency(contents.consistency)
    texts += [*state.description.caveats, *state.details.presentation.findings]
    if failed := [check.name.replace("_", " ") for check in state.checks if not check.passed]:
        texts.append(f"The model fails these checks against the data: {listing(failed)}.")
    if contents.countries:
        text = _regions(contents.countries[0], "country")
        texts.append(f"Without pooling: {text[0].lower()}{text[1:]}")
    if "compare" in analyses:
        texts += _comparison(analyses["compare"], fit)
    if (varied := contents.by_width or analyses.get("sensitivity")) is not None:
        texts += _sensitivity(varied, wording.places(state))
    for name in ("covariate_shift", "robust"):
        # Covariate shift asks what share of a benefit is kept, and equivalence claims none.
        if name in analyses and (name == "robust" or state.description.scale.claim.is_one_sided):
            texts.append(f"{TITLES[name]}. {analyses[name].sentence()}")
    return [Items(texts), Paragraph(_CAVEAT)]


def _regions(fit: Fit, unit: str) -> str:
    scale = fit._state.description.scale
    places = wording.places(fit._state)
    averaged = fit.summary()["estimate"][1:]
    observed = fit.observed()[1:]
    low, high = (f"{x:z.{places}f}" for x in (averaged.min(), averaged.max()))
    if low == high:
        text = f"The model-averaged {scale.label} is {low} in every {unit}."
    else:
        name, clause = wording.weakest_clause(fit._state, unit)
        text = (
            f"By {unit}, the model-averaged {scale.label} ranges from {low} to {high}. The "
            f"{clause}, whose observed (unpooled) estimate is "
            f"{intervals(observed.loc[[name]], places)[0]}."
        )
    # Borrowing must not hide what the regions' own data say.
    known = observed.dropna(subset="estimate")
    if scale.claim.margins:
        return text + _outside_margins(fit)
    against = known.index[scale.sign * (known["estimate"] - float(scale.report(0.0))) < 0]
    if len(against):
        text += f" Of the {len(known)} observed estimates, {len(against)} "
        text += "favours control" if len(against) == 1 else "favour control"
        text += f" ({listing(against)})." if len(against) <= 8 else "."
    elif len(known) == len(observed):
        text += " No observed estimate favours control."
    return text


def _outside_margins(fit: Fit) -> str:
    """The same for a claim of non-inferiority or equivalence, which its margins decide."""
    claim = fit._state.description.scale.claim
    clearance = claim.clearance(fit._state.observed.estimate[1:])
    if len(outside := np.array(fit.regions)[clearance <= 0]):
        return f" The observed estimate {claim.words.fails} in {listing(outside)}."
    return "" if np.isnan(clearance).any() else f" Every observed estimate {claim.words.holds}."


def _sharing(fit: Fit) -> str:
    if fit.prior.partitions.max_blocks == 1:
        return "The prior assumes that all regions share one effect, whatever the data say."
    prior, posterior, _ = fit._state.common_effect
    text = (
        f"The probability that all regions share exactly one effect is "
        f"{probability_text(posterior)}; its prior probability was {probability_text(prior)}"
        f"{wording.factor_clause(fit._state)}."
    )
    leading = fit.partitions(2)
    other = leading[leading["n_blocks"] > 1].head(1)
    if fit._state.average.exhaustive and len(other):
        *apart, largest = sorted(other["blocks"].iloc[0], key=len)
        groups = "; ".join(" with ".join(block) for block in apart)
        split = f"sets apart {groups}" if len(largest) > 1 else "gives each region its own effect"
        rank = "most probable partition" if other.index[0] == 0 else "next most probable partition"
        text += f" The {rank} ({probability_text(other['probability'].iloc[0])}) {split}."
    return text


def _consistency(consistency: Consistency) -> Iterator[str]:
    if consistency.local is not None and consistency.all_pairs is not None:
        local = consistency.local
        yield (
            f"The probability that every pair of regions lies within the margin of "
            f"{consistency.margin:g} is {probability_text(consistency.all_pairs)}. The probability "
            f"of lying within that margin of the other regions is lowest for region "
            f"{local.idxmin()} ({probability_text(local.min())})."
        )
    if consistency._no_retention:
        yield consistency._no_retention
        return
    kept = consistency.retention
    origin = consistency._scale.claim.words.inserted_origin
    yield (
        f"The probability of keeping {consistency.fraction:.0%} of the overall effect"
        f"{origin} is lowest for region {kept.idxmin()} "
        f"({probability_text(kept.min())})."
    )


def _primary(result: Any, fit: Fit) -> Iterator[str]:
    row = result.summary().query("method == 'primary'")
    if row.empty:
        return
    scale = fit._state.description.scale
    estimate = intervals(row, wording.places(fit._state))[0]
    text = (
        f"The protocol's own analysis puts the {scale.label} at "
        f"{estimate.replace('(', '(95% confidence interval ')}, with a two-sided p-value of "
        f"{probability_text(row['p_value'].iloc[0])}"
    )
    if not scale.claim.margins:
        yield f"{text}."
        return
    lower, upper = row[["lower", "upper"]].iloc[0]
    low, high = scale.report(np.array([scale.claim.low, scale.claim.high]))
    verdict = "shows" if low < lower and upper < high else "does not show"
    yield (
        f"{text} against no effect. That interval {verdict} {scale.claim.words.noun} "
        f"({scale.claim_margins})."
    )


def _comparison(result: Any, fit: Fit) -> Iterator[str]:
    table = result.summary()
    places = wording.places(fit._state)
    overall = table.groupby("method", sort=False).head(1).dropna(subset="estimate")
    overall = overall[~overall["method"].isin(["bma", "primary"])]
    if overall.empty:
        return
    scale = fit._state.description.scale
    low, high = overall["estimate"].agg(["min", "max"])
    span = " to ".join(dict.fromkeys(f"{x:z.{places}f}" for x in (low, high)))
    text = f"Other methods put the overall {scale.label} at {span}."
    boundaries = scale.report(np.array(scale.claim.boundaries))
    lower, upper = overall[["lower", "upper"]].to_numpy().T[..., None]
    covering = overall["label"][((lower <= boundaries) & (boundaries <= upper)).any(axis=1)]
    what = f"{' or '.join(f'{x:.4g}' for x in boundaries)} ({scale.claim.words.boundary})"
    if len(covering) in (0, len(overall)):
        text += f" {'Each' if len(covering) else 'None'} of their 95% intervals includes {what}."
    else:
        text += f" The 95% interval includes {what} under these: {listing(covering)}."
    tests = result.tables.get("heterogeneity")
    if tests is not None and not np.isnan(p := tests["p_value"].iloc[0]):
        text += f" The p-value for a treatment-by-region interaction is {probability_text(p)}."
    yield text


def _sensitivity(result: Any, places: int) -> Iterator[str]:
    table = result.tables["sensitivity"]
    setting = next((name for name in _PRIORS if name in result.dims), None)
    if setting is None:
        return
    varied = "from " + " to ".join(setting_text(x, 3) for x in table[setting].agg(["min", "max"]))
    if len(result.dims) > 1:
        varied += ", with the other settings that were tried"
    effect = dict.fromkeys(f"{x:z.{places}f}" for x in table["estimate"].agg(["min", "max"]))
    common = dict.fromkeys(map(probability_text, table["prob_common"].agg(["min", "max"])))
    text = (
        f"As {_PRIORS[setting]} ranges {varied}, the overall effect is "
        f"{' to '.join(effect)} and the probability of one common effect is {' to '.join(common)}."
    )
    if (result._tipping_in_words["setting"] == setting).any():
        text += " Some probabilities cross a threshold within that range; see Sensitivity."
    yield text
