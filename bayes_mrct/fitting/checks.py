"""The checks of a fit: those of its model, and that of its overall effect."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.display import Block, Items, Table
from bayes_mrct.errors import ModelWarning, listing
from bayes_mrct.fitting.state import State
from bayes_mrct.model.records import Check
from bayes_mrct.tables import decimals, interval_text, probabilities

_SHIFT, _WIDENING = 0.5, 1.1
#: Two results on either side of the null still agree if they differ by less than so many standard
#: errors: for the limits of their intervals, and for their estimates.
_SAME_LIMIT, _SAME_ESTIMATE = 0.1, 0.25
_Z = float(special.ndtri(0.975))
#: A region's weight is named as a cause if it is this many times its share of the information.
_OVERWEIGHT = 1.25


def overall_check(state: State) -> list[Check]:
    """Whether the overall effect is close to the estimate under one common effect."""
    pooled, se = float(state.observed.estimate[0]), float(state.observed.se[0])
    if math.isnan(pooled):
        return []
    scale, mean = state.description.scale, float(state.marginals.mean()[0])
    ours, theirs = state.limits[:, 0], pooled + np.array([-_Z, _Z]) * se
    shift, widening = (mean - pooled) / se, float(np.ptp(ours) / np.ptp(theirs))
    boundaries = np.array(scale.claim.boundaries)[:, None]
    crossed = (ours - boundaries) * (theirs - boundaries) < 0
    crossed &= abs(ours - theirs) > _SAME_LIMIT * se
    reversed_ = ((mean - boundaries) * (pooled - boundaries) < 0).any()
    boundary = scale.claim.words.boundary
    faults = {
        f"it is shifted by {abs(shift):.1f} standard errors": abs(shift) > _SHIFT,
        f"its interval is {widening - 1:.0%} wider": widening > _WIDENING,
        f"only one of the two intervals includes {boundary}": (crossed.sum(axis=1) == 1).any(),
        f"they lie on opposite sides of {boundary}": reversed_ and abs(shift) > _SAME_ESTIMATE,
    }
    both = scale.report(np.array([[mean, *ours], [pooled, *theirs]]))
    places = max(decimals(both[1, 2] - both[1, 1]), scale.least_places)
    averaged, common = (interval_text(value, low, high, places) for value, low, high in both)
    finding = (
        f"The model-averaged overall {scale.label} is {averaged}, and the pooled estimate under "
        f"one common effect is {common}"
    )
    found = [text for text, is_fault in faults.items() if is_fault]
    cause, remedy = _cause(state) if found else ("", "")
    finding += f": {', and '.join(found)}. {cause}" if found else "."
    return [Check("overall_effect", shift, math.nan, not found, finding, remedy)]


def _cause(state: State) -> tuple[str, str]:
    """Why the overall effect differs from the pooled one, and the remedy."""
    regions, shares = np.array(state.description.regions), state.shares
    estimate, se = state.observed.estimate[1:], state.observed.se[1:]
    empty = np.isnan(estimate) & (shares > 1e-9)
    if shares[empty].sum() > 0.02 and state.prior.spread is None:
        return (
            f"There is no estimate for {listing(regions[empty])} alone, as when an arm has no "
            "events, so the effect's vague prior passes into the overall effect.",
            'Set spread = "auto" in the prior, which keeps the effects near each other, or pool '
            "regions.",
        )
    precision = np.nan_to_num(se**-2.0)
    information = precision / max(precision.sum(), 1e-300)
    moved = abs((shares - information) @ np.nan_to_num(estimate)) / state.observed.se[0]
    lost = (shares[precision > 0] ** 2 / information[precision > 0]).sum()
    if state.settings.weights != "information" and (lost > _WIDENING or moved > _SAME_LIMIT):
        order = np.argsort(information - shares, kind="stable")[:3]
        heavy = [i for i in order if i == order[0] or shares[i] > _OVERWEIGHT * information[i]]
        names = [
            f"{regions[i]} has {shares[i]:.0%} of the weight and {information[i]:.0%} of the "
            "information"
            for i in heavy
        ]
        return (
            f"The cause is the regions' weights: {'; '.join(names)}.",
            'Set weights = "information" to follow the pooled estimate, or report both.',
        )
    return (
        "The regions' weights do not explain it. The cause is the prior, or that the regions are "
        "small or differ greatly.",
        "Look at the sensitivity to the prior, and report both.",
    )


def warnings_of(checks: Sequence[Check]) -> list[ModelWarning]:
    """A warning for each check that failed."""
    return [ModelWarning(f"{x.finding} {x.remedy}") for x in checks if not x.passed]


def checks_table(checks: Sequence[Check]) -> pd.DataFrame:
    """A row for each check. One that passed needs no remedy."""
    rows = [
        (x.name, x.statistic, x.p, x.passed, "" if x.passed else x.remedy, x.finding)
        for x in checks
    ]
    columns = ["name", "statistic", "p", "passed", "remedy", "finding"]
    return pd.DataFrame(rows, columns=columns).astype({"passed": bool}).set_index("name")


def checks_blocks(checks: Sequence[Check]) -> list[Block]:
    """The verdicts and, for the report, each finding."""
    if not checks:
        return []
    title = "Checks of the model against the data"
    named = {
        "Check": [x.name.replace("_", " ").capitalize() for x in checks],
        "Result": ["passed" if x.passed else "FAILED" for x in checks],
    }
    tested = {"p": probabilities(np.array([x.p for x in checks]))}
    note = (
        f"A test fails if p is below {Check.LEVEL:g} and the departure is large enough to matter. "
        "A check that passes does not prove the assumption."
    )
    findings = [x.finding + f" {x.remedy}" * (not x.passed) for x in checks]
    return [Table(title, named | tested, note, left=2), Items(findings, detail=True)]
