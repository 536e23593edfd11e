"""Our figures for chapters 3 and 4 of Bean (2022), each beside the one that he published."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from studies import dissertation_tables as tables
from studies.dissertation_page import run_study

HIS_REPLICATES = 10_000
#: Ours agrees within this many standard errors of the difference, beyond his rounding.
LIMIT = 3.0
ALPHAS = (-10, -4, -2, 2, 4, 10)
LEADER = ("Asia", "Europe", "North America", "Rest of the World")


@dataclass(frozen=True)
class Cell:
    table: str
    row: str
    column: str
    published: str
    ours: float
    mcse: float
    replicates: int

    @property
    def errors(self):
        """The difference in standard errors of both studies, after allowing for his rounding."""
        rounding = 0.5 * 10.0 ** Decimal(self.published).as_tuple().exponent
        gap = max(abs(self.ours - float(self.published)) - rounding, 0.0)
        return gap and gap / (self.mcse * np.sqrt(1 + self.replicates / HIS_REPLICATES))

    @property
    def agrees(self):
        return bool(self.errors <= LIMIT)


def rows_of(table):
    return [line.split() for line in table.strip().splitlines()]


class Reader:
    """Makes cells from one study. Scenarios go by their place: the number of null regions."""

    def __init__(self, result):
        self.result, self.figures = result, result.dataset
        self.replicates = result.to_dict()["replicates"]

    def cell(self, table, row, column, published, name, scenario, method, **where):
        figures = self.figures[[name, f"{name}_mcse"]].isel(scenario=int(scenario), **where)
        ours, mcse = (float(values.sel(analysis=method)) for values in figures.values())
        return Cell(table, row, column, published, ours, mcse, self.replicates)

    def by_method(self, title, table, columns):
        for nulls, method, *figures in rows_of(table):
            for (column, name), published in zip(columns.items(), figures, strict=True):
                if published != "-":
                    row = f"{nulls} null, {method}"
                    yield self.cell(title, row, column, published, name, nulls, method)

    def median(self, table, row, column, published, name, scenario, region):
        values = self.rows[name][int(scenario), :, region]
        reach = 0.5 / np.sqrt(self.replicates)
        low, median, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
        return Cell(table, row, column, published, median, (high - low) / 2, self.replicates)

    @cached_property
    def rows(self):
        return self.result.replicates.sel(analysis="bma")


BIAS = {"Bias, alternative": "alternative_bias", "Bias, null": "null_bias"}
RATES = {
    "Overall rejection": "overall_rejection",
    "True positives": "true_positive_rate",
    "False positives": "false_positive_rate",
    "Relative MSE, alternative": "alternative_relative_mse",
    "Relative MSE, null": "null_relative_mse",
}


def continuous_cells(**options):
    priors = {f"alpha={a}": {"partitions": {"type": "power", "alpha": a}} for a in ALPHAS}
    study = Reader(run_study("study_continuous", priors=priors, keep_replicates=True, **options))
    for nulls, *figures in rows_of(tables.TABLE_3_2):
        for number, published in enumerate(figures):
            title, name = (("retention",) * 2, ("local", "local_consistency"))[number // 5]
            place = ("Table 3.2", f"{nulls} null, {title}", f"Region {number % 5 + 1}", published)
            yield study.median(*place, name, nulls, number % 5)
    yield from study.by_method("Table A.1", tables.TABLE_A_1, BIAS)
    for nulls, region, *figures in rows_of(tables.TABLE_A_2):
        for other, published in enumerate(figures, start=2):
            if published != "-":
                place = (
                    "Table A.2",
                    f"{nulls} null, region {region}",
                    f"Region {other}",
                    published,
                )
                pair = {"region": int(region) - 1, "other": other - 1}
                yield study.cell(*place, "pairwise_consistency", nulls, "bma", **pair)
    yield from study.by_method("Table A.8", tables.TABLE_A_8, RATES)
    yield from global_cells(study, 0.5, ("0.50", "0.33", "0.26"))


def tolerant_cells(**options):
    consistency = {"margin": 0.018, "threshold": 0.8}
    changes = {"part": "_tolerant", "methods": ["bma"], "consistency": consistency}
    study = Reader(run_study("study_continuous", **changes, **options))
    yield from global_cells(study, 0.8, ("0.88", "0.73", "0.65"))


def global_cells(study, threshold, figures):
    """He gives one approximate figure for each scenario together with its mirror image."""
    for nulls in range(6):
        column, published = (
            f"Global consistency, threshold {threshold}",
            figures[min(nulls, 5 - nulls)],
        )
        place = ("Section 3.5.1.3", f"{nulls} null", column, published)
        yield study.cell(*place, "global_consistency", nulls, "bma")


def survival_cells(**options):
    study = Reader(run_study("study_survival", **options))
    for title, published, name, nulls, method in (
        ("Overall rejection", "0.72", "overall_rejection", 0, "bma"),
        ("Overall rejection", "0.27", "overall_rejection", 0, "hierarchical"),
        ("Global consistency", "0.97", "global_consistency", 0, "bma"),
        ("Global consistency", "0.90", "global_consistency", 2, "bma"),
    ):
        row = f"{nulls} null, {method}"
        yield study.cell("Section 4.4.2", row, title, published, name, nulls, method)
    yield from study.by_method("Table B.1", tables.TABLE_B_1, BIAS)


def leader_cells(**options):
    study = Reader(run_study("study_survival_leader", keep_replicates=True, **options))
    names = ("equal", "observed")
    for title, published, name, scenario, method in (
        ("Overall rejection", "0.72", "overall_rejection", 0, "bma"),
        ("Overall rejection", "0.24", "overall_rejection", 0, "hierarchical"),
        ("Global consistency", "0.97", "global_consistency", 0, "bma"),
        ("Global consistency", "0.63", "global_consistency", 1, "bma"),
    ):
        row = f"{names[scenario]} ratios, {method}"
        yield study.cell("Section 4.4.3", row, title, published, name, scenario, method)
    for scenario, figures in enumerate(("0.96 0.99 0.99 0.99", "0.82 0.96 0.87 0.96")):
        for region, published in enumerate(figures.split()):
            table, row = "Section 4.4.3, local consistency", f"{names[scenario]} ratios"
            rest = (LEADER[region], published, "local_consistency", scenario)
            yield study.cell(table, f"{row}, mean", *rest, "bma", region=region)
            yield study.median(table, f"{row}, median", *rest, region)
    for scenario, table in enumerate((tables.TABLE_B_2, tables.TABLE_B_3)):
        for method, *figures in rows_of(table):
            for region, published in enumerate(figures):
                place = (f"Table B.{2 + scenario}", method, f"Bias, {LEADER[region]}", published)
                yield study.cell(*place, "bias", scenario, method, region=region)
