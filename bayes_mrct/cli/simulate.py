"""``bayes-mrct simulate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_mrct.cli.analyze import _running, _warn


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
    from bayes_mrct.cli.study import read_study
    from bayes_mrct.display import Paragraph, as_text
    from bayes_mrct.report import writing
    from bayes_mrct.simulation import calibrate, simulate

    given = {"workers": workers, "scheduler": scheduler, "replicates": replicates}
    flags: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with _running() as exits:
        read, folder, store = read_study(study), None, None
        if out is not None:
            from bayes_mrct.cli.study_folder import StudyFolder

            folder, store = StudyFolder(out), out / "checkpoints"
            exits.enter_context(folder)
        result = simulate(read.trials, read.scenarios, **read.options | flags, checkpoints=store)
        results, tables = {"title": read.title, **result.to_dict()}, result.tables
        blocks, warnings = [Paragraph(read.title), *result._blocks()], list(result.warnings)
        if read.calibration is not None:
            options, store = read.calibration | flags, store and store / "calibration"
            found = calibrate(read.trials, read.scenarios, **options, checkpoints=store)
            results["calibration"] = found.to_dict()
            tables |= found.tables
            blocks += found._blocks()
            warnings += found.warnings
        document = writing.as_json(results)
        # The files come first, so that a closed pipe cannot cost them.
        if folder is not None:
            warnings += folder.write(result, tables, document)
        print(document if as_json else as_text(blocks), flush=True)
        for text in dict.fromkeys(warnings):
            _warn(text)
