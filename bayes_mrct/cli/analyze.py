"""``bayes-mrct analyze`` and ``bayes-mrct demo``."""

import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_mrct import datasets
from bayes_mrct.errors import InputError

if TYPE_CHECKING:
    from bayes_mrct.cli.plan import Plan
    from bayes_mrct.report.folder import OutputFolder

_Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")]
_OUT = "A folder for report.html, report.docx, results.json, fit.nc, tables and figures."
_DEMOS = f"One of {', '.join(datasets.names())}; or dossier, for several plans in one report."


def command(
    plan: Annotated[
        list[Path],
        typer.Argument(
            metavar="PLAN.toml...", help="The analysis plan, or several for one report across them."
        ),
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A data file in place of the plan's own.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT)] = None,
    as_json: _Json = False,
    focus: Annotated[
        str | None,
        typer.Option(metavar="REGION", help="The region or country that the report is for."),
    ] = None,
) -> None:
    """Run one or more analysis plans."""
    from bayes_mrct.cli import several
    from bayes_mrct.cli.plan import read_plan

    with _running() as exits:
        if len(plan) > 1:
            several.analyze(plan, data, focus, None if out is None else _open(exits, out), as_json)
        else:
            read = read_plan(plan[0], data).focused(focus)
            _analyze(read, None if out is None else _open(exits, out), as_json)


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help=_DEMOS)] = "leader",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help=f"{_OUT} By default bayes-mrct-NAME or, with --json, none."
        ),
    ] = None,
    as_json: _Json = False,
) -> None:
    """Analyse a built-in trial, and write its report."""
    from bayes_mrct.cli import several
    from bayes_mrct.cli.plan import read_plan

    with _running() as exits:
        plans, folder = datasets._demo(name), None
        if out is not None:
            folder = _open(exits, out)
        elif not as_json:
            try:
                folder = _open(exits, Path(f"bayes-mrct-{name.lower()}"))
            except InputError as error:
                _warn(f"No report will be written without --out. {error}")
        about = datasets.describe(plans[0].stem)
        print(about, end="\n\n", file=sys.stderr if as_json else sys.stdout)
        if len(plans) > 1:
            several.analyze(plans, None, None, folder, as_json)
        else:
            _analyze(read_plan(plans[0]), folder, as_json)


@contextmanager
def _running() -> Iterator[ExitStack]:
    """Spell out what the console cannot encode, and clean up when told to stop."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with ExitStack() as exits:
        # Imports and figures make many objects and little garbage, so look for it less often.
        exits.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)
        if threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            exits.callback(signal.signal, signal.SIGTERM, earlier)
        yield exits


def _open(exits: ExitStack, path: Path) -> "OutputFolder":
    from bayes_mrct.report.folder import OutputFolder

    return exits.enter_context(OutputFolder(path))


def _analyze(plan: "Plan", folder: "OutputFolder | None", as_json: bool) -> None:
    from bayes_mrct.report import writing
    from bayes_mrct.tables import printable

    contents = plan.contents(for_report=folder is not None)
    results, warnings = None, contents.warnings
    # The files come first, so that a closed pipe cannot cost them.
    if folder is not None:
        results, notes = writing.publish(writing.compose(contents, with_png=True), folder)
        warnings = [*results["warnings"], *notes]
    text = writing.as_json(results or contents.to_dict()) if as_json else plan.text(contents)
    print(text, flush=True)
    for warning in warnings:
        _warn(warning)
    if folder is not None:
        where = printable((folder.path / writing.REPORT).absolute())
        print(f"\nReport: {where}", file=sys.stderr if as_json else sys.stdout)


def _warn(text: str) -> None:
    from bayes_mrct.tables import paragraph

    print(paragraph(text, "warning: "), file=sys.stderr)
