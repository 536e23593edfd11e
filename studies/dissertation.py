"""The simulation studies of chapters 3 and 4 of Bean (2022), each figure beside the published."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from studies import dissertation_cells as source
from studies.dissertation_page import markdown, parse_arguments, write_sections


@dataclass(frozen=True)
class Account:
    """Cells that are known to differ, and what is known of why."""

    title: str
    covers: Callable[[source.Cell], bool]
    text: str


ACCOUNTS = (
    Account(
        "Why the hierarchical rows of Table A.8 differ",
        lambda cell: cell.table == "Table A.8" and "hierarchical" in cell.row,
        "These rows are not a target, because they disagree with his own Table A.1. With two null "
        "regions its bias of 0.0192, and the variance of complete pooling, make the relative MSE "
        "at least 0.86, where A.8 has 0.79. His model has random intercepts and ours has fixed "
        "ones, but that is not the cause: when his JAGS model was run on 14 trials, its intercepts "
        "did not converge in 12, so that in effect it fits fixed ones. The model with fixed "
        "intercepts matches every hierarchical cell of Table A.1, to 0.0004. Table A.8 seems to "
        "come from another prior.",
    ),
    Account(
        "Why local consistency in section 4.4.3 differs",
        lambda cell: "local" in cell.table and cell.row.endswith("mean"),
        "The text calls these figures averages. They match our medians, which is the summary of "
        "his Table 3.2, and not our means. Both are in the table below.",
    ),
    Account(
        "Why the hierarchical model's bias in survival trials differs",
        lambda cell: (
            cell.table.startswith("Table B")
            and "hierarchical" in cell.row
            and abs(cell.ours - float(cell.published)) < 0.01
        ),
        "These gaps are under 0.01 in the log hazard ratio. That model starts from the "
        "exponential estimates, and his are higher than ours in the same cells, though within "
        "the limit: in Table B.1 their bias is +0.0015 where large-sample theory gives about "
        "-0.0004. That accounts for most of the gap, except for Asia, where we have not found "
        "the cause.",
    ),
)


def ours_text(cell):
    places = max(3, min(5, -Decimal(cell.published).as_tuple().exponent))
    places = max(places, 4) if "Bias" in cell.column else places
    return f"{cell.ours:.{places}f} ±{cell.mcse:.{places}f}"


def cell_text(cell):
    text = f"{ours_text(cell)} [{cell.published}]"
    return text if cell.agrees else f"**{text}** ✗"


def table_text(cells):
    columns = list(dict.fromkeys(cell.column for cell in cells))
    rows = {}
    for cell in cells:
        rows.setdefault(cell.row, dict.fromkeys(columns, ""))[cell.column] = cell_text(cell)
    return markdown(["", *columns], [[name, *row.values()] for name, row in rows.items()])


def differences_text(cells):
    header = ["Source", "Cell", "Published", "Ours", "Errors apart"]
    rows = [
        [c.table, f"{c.row}: {c.column}", c.published, ours_text(c), f"{c.errors:.1f}"]
        for c in cells
    ]
    return markdown(header, rows)


def report(cells, replicates):
    """The page's section, and the differing cells that nothing accounts for."""
    tables = {}
    for cell in cells:
        tables.setdefault(cell.table, []).append(cell)
    counts = [[name, len(own), sum(c.agrees for c in own)] for name, own in tables.items()]
    counts.append(["All", len(cells), sum(c.agrees for c in cells)])
    parts = [
        "## Chapters 3 and 4",
        "```sh\nmake study NAME=dissertation ARGS=--write\n```",
        f"There are {replicates:,} replicates a scenario. A cell agrees if, beyond his rounding, "
        f"the two figures are within {source.LIMIT:g} standard errors of their difference; his "
        "Monte Carlo error is taken to be what ours would be at 10,000 replicates. By chance "
        "about one cell in 370 should differ. `fixed` is his FELM, `hierarchical` his BHM, "
        "`exponential` his CPHM, and `alpha` the model average with that power prior.",
        markdown(["Source", "Cells", "Agree"], counts),
    ]
    left = [cell for cell in cells if not cell.agrees]
    for account in ACCOUNTS:
        if covered := [cell for cell in left if account.covers(cell)]:
            parts += [f"### {account.title}", account.text, differences_text(covered)]
            left = [cell for cell in left if cell not in covered]
    if left:
        parts += ["### Cells that differ with no explanation", differences_text(left)]
    parts += [
        "### Every cell",
        "Ours ±its Monte Carlo error, and then the published figure in brackets; ✗ marks one that "
        "differs. Table 3.2 has medians, and Table A.2 mean pairwise consistency.",
    ]
    for name, own in tables.items():
        parts += [f"#### {name}", table_text(own)]
    return "\n\n".join(parts), left


def main():
    options = vars(parse_arguments(__doc__, source.HIS_REPLICATES))
    write = options.pop("write")
    studies = (
        *(source.continuous_cells, source.tolerant_cells),
        *(source.survival_cells, source.leader_cells),
    )
    cells = [cell for study in studies for cell in study(**options)]
    text, unexplained = report(cells, options["replicates"])
    print(text)
    if write:
        write_sections(text)
    return bool(unexplained)


if __name__ == "__main__":
    sys.exit(main())
