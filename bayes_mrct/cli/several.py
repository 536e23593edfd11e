"""``bayes-mrct analyze`` with several plans: a subfolder for each, and one report across them."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from bayes_mrct.analyses.overview.agreement import check_agreement
from bayes_mrct.analyses.overview.result import Overview
from bayes_mrct.analyses.overview.wording import region_blocks, summary_blocks
from bayes_mrct.cli.plan import Plan, read_plan
from bayes_mrct.display import Heading, as_text
from bayes_mrct.errors import ConvergenceError, InputError, listing
from bayes_mrct.report import writing
from bayes_mrct.report.folder import OutputFolder, folder_names
from bayes_mrct.tables import paragraph, printable


def analyze(
    paths: Sequence[Path],
    data: Path | None,
    focus: str | None,
    folder: OutputFolder | None,
    as_json: bool,
) -> None:
    """Run the plans. One that fails is named and sets the exit code, and the others go on."""
    failures: dict[str, Exception] = {}

    @contextmanager
    def sparing(name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # One plan must not cost the others.
            failures[name] = error

    files, plans = dict(zip(folder_names(x.stem for x in paths), paths, strict=True)), {}
    for name, path in files.items():
        with sparing(name):
            plans[name] = read_plan(path, data)
    if plans:
        check_agreement({name: plan.trial for name, plan in plans.items()})
    plans = _with_one_focus(plans, focus)

    found, reports, results, warnings, notes = {}, {}, {}, [], []
    for name, plan in plans.items():
        with sparing(name):
            contents = plan.contents(for_report=folder is not None)
            own = contents.to_dict()
            if folder is not None:
                with OutputFolder(folder.path / name) as inner:
                    report = writing.compose(contents, with_png=True)
                    own, more = writing.publish(report, inner)
                notes += more
                reports[name] = report
            found[name], results[name] = contents, own
            warnings += [f"{name}: {text}" for text in own["warnings"]]

    overview = Overview(found, {name: _reason(error) for name, error in failures.items()})
    if found:
        everything = overview.to_dict() | {"analyses": results}
        if folder is not None:
            from bayes_mrct.report import combined  # It imports matplotlib.

            report = combined.compose(None, overview, reports, linked=True, with_png=True)
            warnings = [
                *report.warnings,
                *notes,
                *writing.publish_files(report, everything, folder),
            ]
        print(writing.as_json(everything) if as_json else _text(overview, plans), flush=True)
    for text in warnings:
        print(paragraph(text, "warning: "), file=sys.stderr)
    if found and folder is not None:
        where = printable((folder.path / writing.REPORT).absolute())
        print(f"\nReport: {where}", file=sys.stderr if as_json else sys.stdout)
    for name, reason in overview.failures.items():
        print(f"error: {printable(name)} was not analysed. {reason}", file=sys.stderr)
    if failures:
        bad_input = any(isinstance(error, InputError | OSError) for error in failures.values())
        raise typer.Exit(2 if bad_input else 1)


def _with_one_focus(plans: dict[str, Plan], focus: str | None) -> dict[str, Plan]:
    """The focus that any plan states is that of them all, unless the command gives another."""
    stated = {plan.focus for plan in plans.values()} - {None} if focus is None else {focus}
    if len(stated) > 1:
        raise InputError(
            f"The plans have different regions as focus: {listing(sorted(map(repr, stated)))}. "
            "Keep one of them, or choose with --focus."
        )
    return {name: plan.focused(next(iter(stated), None)) for name, plan in plans.items()}


def _reason(error: Exception) -> str:
    foreseen = isinstance(error, InputError | ConvergenceError)
    return str(error) if foreseen else f"It failed with {type(error).__name__}: {error}"


def _text(overview: Overview, plans: dict[str, Plan]) -> str:
    parts = []
    for name, contents in overview.analyses.items():
        parts += [as_text([Heading(contents.title)]), plans[name].text(contents)]
    together = [Heading("All the analyses"), *region_blocks(overview), *summary_blocks(overview)]
    return "\n\n".join([*parts, as_text(together)])
