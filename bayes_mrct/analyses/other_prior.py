"""The fit under the other of the two priors: centred if the plan's is Bean's, and the reverse."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mrct.display import Block, Heading, Paragraph, Table
from bayes_mrct.errors import ApproximationWarning, Unsupported
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.fitting.run import fit_analysis
from bayes_mrct.tables import MISSING, intervals, probabilities, probability_text

TITLE = "The other prior"
_KEPT = ("priors", "overall", "regions", "common_effect", "borrowing")


def refit(fit: Fit) -> Fit:
    """The same analysis under the other prior, with that prior's own default for the partitions."""
    state = fit._state
    planned = state.analysis
    spread = "auto" if fit.prior.spread is None else None
    if spread and np.isnan(state.observed.se[0]):
        raise Unsupported('spread = "auto" needs a pooled estimate, and these data give none.')
    partitions: Any = {"max_blocks": fit.prior.partitions.max_blocks}
    stated = state.model.explicit_prior() if fit.prior.expected else fit.prior
    prior = replace(stated, spread=spread, partitions=partitions)
    return fit_analysis(replace(planned, prior=prior).by_fast_route())


def to_dict(other: Fit) -> dict[str, Any]:
    """Its section of ``results.json``."""
    return {key: value for key, value in other.to_dict().items() if key in _KEPT}


def warnings(other: Fit) -> list[str]:
    """Its doubts about the computation. Advice on a prior that nobody chose is left out."""
    return [str(x) for x in other._state.average.warnings if isinstance(x, ApproximationWarning)]


def blocks(fit: Fit, other: Fit) -> list[Block]:
    """The two fits side by side."""
    bean, centred = (fit, other) if fit.prior.spread is None else (other, fit)
    words = fit._state.description.scale.claim.words
    cells: dict[str, Any] = {"Region": ["Overall", *fit.regions]}
    common = []
    for name, each in (("Independent", bean), ("Centred", centred)):
        summary = each.summary()
        rates = each.borrowing()
        stars = np.where(rates["approximate"], "*", "")
        cells[f"{name}: effect (95% CrI)"] = intervals(summary, wording.places(fit._state))
        cells[f"{name}: P({words.noun})"] = probabilities(summary[words.column])
        texts = map("".join, zip(stars, probabilities(rates["false_positive"]), strict=True))
        cells[f"{name}: false positive rate"] = [MISSING, *texts]
        prior, posterior, _ = each._state.common_effect
        common.append(
            f"{name}: the partition prior is {each.prior.partitions}, and the probability of one "
            f"common effect is {probability_text(posterior)} (prior {probability_text(prior)})."
        )
    planned = "independent effects" if fit is bean else "the centred prior"
    text = (
        "In Bean's model the distinct effects are independent, so regions borrow only by sharing "
        "exactly one effect. Under the centred prior, which is this package's own and is "
        "unpublished, the distinct effects also lie near a common mean. The planned analysis has "
        f"{planned}. The centred prior's spread is {centred._state.description.priors['spread']}."
    )
    note = " ".join(common)
    if any(each.borrowing()["approximate"].any() for each in (fit, other)):
        note += " A star marks an approximate rate."
    return [Heading(TITLE), Paragraph(text), Table("The findings under both priors", cells, note)]
