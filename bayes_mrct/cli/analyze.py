"""``bayes-mrct analyze`` and ``bayes-mrct demo``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

_Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")]
_Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the results.")]


def command(
    plan: Annotated[Path, typer.Argument(metavar="PLAN.toml", help="The analysis plan.")],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A data file in place of the plan's own.")
    ] = None,
    out: _Out = None,
    as_json: _Json = False,
) -> None:
    """Run an analysis plan."""
    import json

    from bayes_mrct.cli.plan import read_plan
    from bayes_mrct.files import replacing
    from bayes_mrct.fitting import wording

    read = read_plan(plan, data)
    fit = read.fit()
    consistency = fit.consistency(**read.consistency)
    if as_json or out is not None:
        results = json.dumps(fit.to_dict(consistency), indent=2, allow_nan=False)
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        fit.save(out / "fit.nc")
        with replacing(out / "results.json") as scratch:
            scratch.write_text(results, encoding="utf-8")
    print(results if as_json else wording.describe(fit._state, str(consistency)))
    for text in fit.warnings:
        print(wording.paragraph(text, "warning: "), file=sys.stderr)


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="A built-in data set.")] = "leader",
    out: _Out = None,
    as_json: _Json = False,
) -> None:
    """Analyse a built-in real trial."""
    from bayes_mrct import datasets

    print(datasets.describe(name), end="\n\n", file=sys.stderr if as_json else sys.stdout)
    command(datasets.plan(name), None, out, as_json)
