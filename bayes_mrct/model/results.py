"""What an endpoint adds to a result, and how that is shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Figure, Table
from bayes_mrct.inference import Variables
from bayes_mrct.partitions import blocks_of, describe_blocks
from bayes_mrct.tables import probabilities


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """What a printed fit and its report show of an endpoint's own results. It is saved with a fit.

    Attributes
    ----------
    overall, regions, checks
        The blocks that follow the overall effect, that follow the regions' consistency (start them
        with a heading), and that compare the model with the data.
    findings
        Sentences for the report's opening.
    provenance
        Facts about any data that the endpoint reads for itself.
    """

    overall: list[Block] = field(default_factory=list)
    regions: list[Block] = field(default_factory=list)
    checks: list[Block] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    provenance: dict[str, str] = field(default_factory=dict)

    @property
    def blocks(self) -> list[Block]:
        """The blocks of every place, in order."""
        return [*self.overall, *self.regions, *self.checks]

    def figure(self, kind: str) -> Figure | None:
        """The figure of this kind, which names its table; None if the endpoint has none."""
        return next((x for x in self.blocks if isinstance(x, Figure) and x.kind == kind), None)


@dataclass(frozen=True)
class Shown:
    """An endpoint's results as they are shown, and their further keys of ``results.json``."""

    presentation: Presentation = field(default_factory=Presentation)
    sections: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class EndpointResults:
    """What an endpoint adds to a result, as numbers.

    Attributes
    ----------
    variables
        Further draws, for ArviZ. The name of one that is of the whole trial starts with
        ``overall_``.
    tables
        For ``Fit.tables`` and the CSV files, in full precision. A row that is of the whole trial
        has "Overall" in the column ``region``.
    overall_tables, overall_figures
        Further tables, and single numbers for ``show``, that are of the whole trial alone.
    show
        Puts the numbers into words. It must read every overall figure from the results that it is
        handed, because a fit may take those from another analysis.
    """

    variables: Variables = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    overall_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    overall_figures: dict[str, float | None] = field(default_factory=dict)
    show: Callable[["EndpointResults"], Shown] = lambda results: Shown()


def curve_results(curves: pd.DataFrame) -> EndpointResults:
    """The table ``"survival_curves"``, with its figure."""
    return EndpointResults(
        tables={"survival_curves": curves}, show=lambda x: Shown(present_curves(x.tables))
    )


def present_curves(tables: dict[str, pd.DataFrame]) -> Presentation:
    """The table ``"survival_curves"`` as a figure, beside the Kaplan-Meier estimates."""
    curves = tables["survival_curves"]
    note = (
        "Bands are 95% credible intervals. The fitted curves use the model-averaged hazard "
        "ratio, so they can lie closer together or further apart than a region's own. Any "
        "long tail of follow-up, with under 1% of the patients, is not shown."
    )
    if curves["lower"].isna().any():
        note += (
            " A band is left out wherever a region has too few events (fewer than about three) to "
            "estimate its baseline hazard; the curve is very uncertain there."
        )
    title = "Kaplan-Meier estimates and fitted survival curves"
    per_page = 12 if curves["region"].nunique() < 25 else PAGE_OF_REGIONS
    figure = Figure("survival", title, note, per_page=per_page, table="survival_curves")
    return Presentation(checks=[figure])


def rank_partitions(
    regions: Sequence[str], labels: Array, figures: tuple[Array, Array, Array], top: int | None
) -> pd.DataFrame:
    """The ``top`` partitions, from their log prior, log marginal likelihood and probability."""
    log_prior, log_evidence, probability = figures
    order = np.lexsort([-(log_evidence + log_prior), -probability])[:top]
    blocks = [blocks_of(row, regions) for row in labels[order].tolist()]
    columns = {
        "blocks": pd.Series(blocks, dtype=object),
        "n_blocks": labels[order].max(axis=1).astype(int) + 1,
        "prior": np.exp(log_prior[order]),
        "log_evidence": log_evidence[order],
        "probability": probability[order],
    }
    return pd.DataFrame(columns)


def leading_partitions(title: str, table: pd.DataFrame, note: str = "") -> Table:
    """The first five rows of a table from :func:`rank_partitions`."""
    leading = table.head(5)
    columns = {
        "Posterior": probabilities(leading["probability"]),
        "Prior": probabilities(leading["prior"]),
        "Regions that share an effect": list(map(describe_blocks, leading["blocks"])),
    }
    return Table(title, columns, note, left=3)
