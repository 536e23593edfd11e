"""``bayes-mrct simulate``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

    from bayes_mrct.simulation import OperatingCharacteristics

_MOST_DRAWN = 12


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="Replicates in place of the study's own.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder for the results, and for checkpoints."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")
    ] = False,
) -> None:
    """Simulate a study's operating characteristics. With --out, a rerun resumes it."""
    import json

    from bayes_mrct.cli.study import read_study
    from bayes_mrct.display import Paragraph, as_text
    from bayes_mrct.files import replacing
    from bayes_mrct.simulation import calibrate, simulate
    from bayes_mrct.tables import paragraph

    read = read_study(study)
    given = {"workers": workers, "scheduler": scheduler, "replicates": replicates}
    flags: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    folder = None if out is None else out / "checkpoints"
    result = simulate(read.trials, read.scenarios, **read.options | flags, checkpoints=folder)
    results, tables = {"title": read.title, **result.to_dict()}, result.tables
    blocks, notes = [Paragraph(read.title), *result._blocks()], result.warnings
    if out is not None:
        _write(out, result, tables)
    if read.calibration is not None:
        folder = folder and folder / "calibration"
        found = calibrate(
            read.trials, read.scenarios, **read.calibration | flags, checkpoints=folder
        )
        results["calibration"] = found.to_dict()
        blocks, notes = [*blocks, *found._blocks()], (*notes, *found.warnings)
        if out is not None:
            _write_tables(out, found.tables)
    document = json.dumps(results, indent=2, allow_nan=False)
    if out is not None:
        with replacing(out / "results.json") as scratch:
            scratch.write_text(document, encoding="utf-8")
    print(document if as_json else as_text(blocks))
    for text in dict.fromkeys(notes):
        print(paragraph(text, "warning: "), file=sys.stderr)


def _write(
    out: Path, result: "OperatingCharacteristics", tables: "dict[str, pd.DataFrame]"
) -> None:
    from bayes_mrct.files import replacing
    from bayes_mrct.plots import operating_characteristics

    result.save(out / "results.nc")
    _write_tables(out, tables)
    if "rejection" not in result.dataset:
        return
    methods = (
        result["overall_rejection"].dropna("analysis", how="all")["analysis"].to_numpy().tolist()
    )
    scenarios = result["scenario"].to_numpy().tolist()
    views = {"scenarios": None} | {f"scenario_{n + 1}": name for n, name in enumerate(scenarios)}
    for name, scenario in views.items() if methods else ():
        figure = operating_characteristics(result, scenario=scenario, methods=methods[:_MOST_DRAWN])
        with replacing(out / f"{name}.png") as scratch:
            figure.savefig(scratch)


def _write_tables(out: Path, tables: "dict[str, pd.DataFrame]") -> None:
    from bayes_mrct.files import replacing
    from bayes_mrct.report.spreadsheet import write_csv

    for name, table in tables.items():
        with replacing(out / f"{name}.csv") as scratch:
            write_csv(table, scratch)
