"""The keys of a plan, from the code: `make plan-keys` rewrites their page."""
# ruff: noqa: E501  (the page has table rows that cannot be wrapped)

import inspect
import json
import re

import bayes_mrct as mrct
from bayes_mrct.analyses.catalogue import ANALYSES
from bayes_mrct.endpoints import ENDPOINTS
from tools import pages

PAGE = "plans.md"
INTRODUCTION = """# Plans and commands

| Command | Does |
|---|---|
| `bayes-mrct demo [NAME]` | Analyses a built-in trial, and writes its report |
| `bayes-mrct init DATA` | Looks at a file, and writes a commented plan to edit |
| `bayes-mrct analyze PLAN.toml... [--data FILE] [--focus REGION] [--out DIR] [--json]` | Runs one plan or several; see [the report](report.md) and [the dossier](dossier.md) |
| `bayes-mrct simulate STUDY.toml` | Finds [operating characteristics](simulation.md) |
| `bayes-mrct design` | Finds a [regional sample size](design.md) |

Each has `--help`. With `--json`, standard output holds the results and nothing else; warnings and
progress go to standard error. Bad input exits 2 with one message, and a failed computation exits 1.
`--data` replaces the `file` of `[data]` only: `subjects` and a marker's visits stay as they are.

A plan is a TOML file, whose keys are the keyword arguments of the Python interface. Paths are
relative to the plan, and an unknown key is an error. `models/` has plans that run as they stand.
Before the first table, `title` heads the report, `focus` names the region or country that it is for,
and `format_version` (1 if absent) lets a later release recognise the file.

```toml
title = "PLATO"

[data]
dataset = "plato"
region = "region"

[endpoint]
type = "estimates"
measure = "hazard_ratio"
estimate = "hr"
lower = "lower"
upper = "upper"
size = "n"

[prior]
effect = { mean = 0, sd = 1 }

[consistency]
margin = 1.3
```

## results.json

Effects are on the model's scale, intervals are 95% with equal tails, and what does not exist is
`null`. Regions keep the order of a categorical column or a table of estimates, or else are sorted.

| Key | Holds |
|---|---|
| `format_version`, `measure`, `better`, `noninferiority`, `equivalence` | What the figures are |
| `sentence`, `warnings`, `model`, `priors`, `inference` | The finding, the doubts, and what was done |
| `provenance` | Versions, seed, the data's SHA-256, `selection` and `pooling`, the row counts, `analysis_set` and the events' values |
| `overall`, `regions` | `n`, `mean`, `sd`, `lower`, `upper`, `prob_benefit`, and the raw `observed` effect |
| `covariates` | Each one's `mean`, `sd`, `lower` and `upper` |
| `partitions` | The 1,000 most probable: `blocks`, `prior`, `log_evidence`, `probability` |
| `common_effect`, `sharing` | One common effect's probability and log Bayes factor; each pair's probability |
| `borrowing` | For each region, the columns of [`fit.borrowing()`](borrowing.md) |
| `consistency` | `global`, `all_pairs`, `pairwise`, `local`, `retention`; only the last without a margin |
| `focus`, `extension`, `safety` | If the plan has them; see [the dossier](dossier.md) |
| Others | The endpoint's own sections, and each further analysis under its table's name |

The rest of this page comes from the code, by `make plan-keys`."""

SUPPLIED = ("self", "data", "trial", "endpoint", "prior", "fit", "progress")
DATASET = ("dataset", "", "Or the name of a built-in table.")
FILE = ("file", "", "The data file, in any [supported format](data.md).")


def _meanings(target):
    """Each parameter's text in a NumPy-style docstring."""
    section = inspect.getdoc(target).partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^([\w, ]+)\n((?: {4}.*\n?)+)", re.split(r"\n\w+\n---", section)[0], re.M)
    plain = [(names, re.sub(r":\w+:`", "`", " ".join(text.split()))) for names, text in entries]
    return {name: text.replace("``", "`") for names, text in plain for name in names.split(", ")}


def _keys(target):
    meanings, parameters = _meanings(target), inspect.signature(target).parameters
    for name in [*meanings, *(name for name in parameters if name not in meanings)]:
        if name in parameters and name not in SUPPLIED:
            default = parameters[name].default
            shown = "required" if default is inspect.Parameter.empty else ""
            if isinstance(default, str | int | float) or (isinstance(default, tuple) and default):
                shown = f"`{json.dumps(default)}`"
            yield name, shown, meanings.get(name, "")


def _tables():
    yield "[data]", [FILE, DATASET, *_keys(mrct.Trial)]
    for name, endpoint in ENDPOINTS.items():
        yield f'[endpoint] with type = "{name}"', _keys(endpoint)
    yield "[endpoint.marker]", [*_keys(mrct.Marker), DATASET]
    yield "[prior]", _keys(mrct.Prior)
    yield "[prior.expected]", _keys(mrct.Expected)
    yield "[prior.partitions]", _keys(mrct.PartitionPrior)
    yield "[prior.marker]", _keys(mrct.MarkerPrior)
    yield "[inference]", _keys(mrct.fit)
    yield "[consistency]", _keys(mrct.Fit.consistency)
    for name in ANALYSES:
        yield f"[{name}]", [*_keys(getattr(mrct, name)), *[DATASET] * (name == "safety")]


def plan_keys():
    """Each key's table, name, default and meaning."""
    return [(table, *row) for table, rows in _tables() for row in rows]


def page():
    parts = [INTRODUCTION]
    for table, rows in _tables():
        body = [(f"`{key}`", default, meaning) for key, default, meaning in rows]
        parts.append(f"## `{table}`\n\n{pages.table(['Key', 'Default', 'Meaning'], body)}")
    return parts


if __name__ == "__main__":
    pages.write(PAGE, page())
