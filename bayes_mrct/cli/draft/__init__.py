"""A first draft of a plan, from the names and values in a file.

A draft states only what the names make plain. The rest stands as comments to fill in, so that
the plan is refused until someone has decided: above all, which direction is better.
"""

from collections.abc import Callable
from pathlib import Path

from bayes_mrct.cli.draft.estimates import draft_estimates, estimate_column
from bayes_mrct.cli.draft.names import named
from bayes_mrct.cli.draft.outcomes import draft_outcome
from bayes_mrct.cli.draft.rows import draft_arms, draft_regions, draft_where, subject_file
from bayes_mrct.cli.draft.text import Draft, toml
from bayes_mrct.data.columns import read_table
from bayes_mrct.data.guards.overlap import other_factor
from bayes_mrct.errors import listing

#: From this many regions on, the default prior leaves almost no weight on one common effect.
_MANY_REGIONS = 7


def _prior(n_regions: int) -> list[str]:
    lines = ["[prior]", 'spread = "auto"  # the distinct effects lie around a common mean']
    return lines if n_regions >= _MANY_REGIONS else [f"# {line}" for line in lines]


def draft_plan(
    path: Path, locate: Callable[[Path], str], *, sheet: str | None, encoding: str | None
) -> Draft:
    """Draft a plan for a file. ``locate`` gives a path as the plan is to state it."""
    table = read_table(path, sheet=sheet, encoding=encoding)
    draft = Draft(
        path, locate, findings=[f"{path.name}: {len(table):,} rows, {len(table.names):,} columns."]
    )
    draft.comment(f"A plan for {path.name}, drafted from its columns' names. Check every line.")
    draft.comment(f"Columns: {listing(table.names, most=200)}.")
    # The version that this text follows, which stays 1 until the draft uses a later one's keys.
    draft.lines += ["", "format_version = 1", "", "[data]"]
    draft.key("file", locate(path))
    options = {"sheet": sheet, "encoding": encoding}
    for key, value in options.items():
        if value is not None:
            draft.key(key, value)
    if joined := subject_file(path, table, encoding):
        draft.key("subjects", locate(joined[0]), "its columns are joined on id")
        table = joined[1]
    estimate = estimate_column(table)
    if not estimate and (subject := named(table, "id")):
        draft.key("id", subject, "the column that identifies subjects")
    table = draft_where(draft, table)
    regions = draft_regions(draft, table, estimate is not None)
    if estimate and (finding := other_factor(regions)):
        draft.found(f"The table {finding}.")
        draft.key("where", None, "the rows of one factor, such as the regions")
    if not estimate:
        draft_arms(draft, table)
    draft.lines.append('# missing = "drop"  # leave out rows with missing values, and report them')
    if len(regions) > 2 and not estimate:
        draft.lines += ["", "# To pool countries or sites; those not named stay on their own:"]
        draft.lines += ["# [data.pooling]", f'# "Pooled region" = {toml(regions[:2])}']

    draft.lines += ["", "[endpoint]"]
    if estimate:
        draft_estimates(draft, table, estimate)
    else:
        draft_outcome(draft, table)
    draft.lines += [
        *draft.subtables,
        "",
        *_prior(len(regions)),
        "# effect = { mean = 0, sd = 2 }  # on the model's scale: the log, for ratios",
        "",
        "# [consistency]",
        "# margin = 1.3  # the largest difference or ratio between regions that does not matter",
    ]
    draft.warnings = list(dict.fromkeys(map(str, table.warnings)))
    return draft
