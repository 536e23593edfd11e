"""Writing a report, with its tables, figures and results."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_mrct.analyses.catalogue import ANALYSES, check_given
from bayes_mrct.analyses.contents import Contents
from bayes_mrct.analyses.focus.result import find_focus
from bayes_mrct.analyses.gathering import gather
from bayes_mrct.errors import InputError, MrctWarning, announce
from bayes_mrct.files import replacing
from bayes_mrct.fitting import Consistency, Fit
from bayes_mrct.fitting.blocks import measure_label
from bayes_mrct.progress import progress_bar

if TYPE_CHECKING:
    from bayes_mrct.report.composer import Composed
    from bayes_mrct.report.document import Document
    from bayes_mrct.report.folder import OutputFolder

REPORT = "report.html"
WORD = "report.docx"
_TITLE = "Regional consistency"


def write_report(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit],
    path: str | os.PathLike[str],
    *,
    title: str = _TITLE,
    consistency: Consistency | Sequence[Consistency | None] | None = None,
    compare: Any = None,
    sensitivity: Any = None,
    describe: Any = None,
    covariate_shift: Any = None,
    robust: Any = None,
    safety: Any = None,
    focus: str | None = None,
) -> Path:
    """Write the report, results, tables and figures, as ``bayes-mrct analyze --out`` does.

    Every report has the comparators, the sensitivity to the width of the effect's prior, the
    descriptive tables of patient data and, where regions are pooled, the single countries. Those
    that are not passed are run here. One that fails is named in the report and in a warning.

    Parameters
    ----------
    fit
        The result of `fit` or `load`. A list of fits, or a dict of them by title, gives one report
        that sets them side by side. Their full reports go in subfolders, or in the same file.
    path
        A folder for ``report.html``, ``report.docx``, ``results.json``, ``fit.nc``, the tables and
        the figures. A path that ends in ``.html`` or ``.docx`` gets that report alone. Earlier
        output stays whole until the new is complete.
    title
        The report's heading.
    consistency
        The result of ``fit.consistency(margin)``. Without it, the report has no stated margin.
        Several fits take a list.
    compare, sensitivity, describe, covariate_shift, robust, safety
        The result of the function of that name, or a dict of its options, as in a plan. With
        several fits, options apply to each, and ``safety`` to the first.
    focus
        The region, or the country within a pooled region, that the report is for.

    Returns
    -------
    pathlib.Path
        The path of the report; in a folder, that of ``report.html``.

    References
    ----------
    The report's layers follow Peking University and RDPAC (2023), *Blue Paper for ICH E17
    Implementation*, chapter IV.

    Examples
    --------
    >>> mrct.write_report(fit, "plato.html", consistency=fit.consistency(1.3)).name
    'plato.html'
    """
    from bayes_mrct.report.folder import OutputFolder

    passed = (compare, sensitivity, describe, covariate_shift, robust, safety)
    given = {name: x for name, x in zip(ANALYSES, passed, strict=True) if x is not None}
    target = Path(path)
    several = isinstance(fit, list | tuple | Mapping)
    tasks = (
        _several(fit, consistency, given) if several else [(str(title), fit, consistency, given)]
    )
    gatherers = [_gatherer(name, one, measures, own, focus) for name, one, measures, own in tasks]

    alone = target.suffix.lower() in (".html", ".htm", ".docx")
    if alone and not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"Cannot write {target}: its folder is absent or read-only.")
    with ExitStack() as exits:
        folder = None if alone else exits.enter_context(OutputFolder(target))
        with_png = target.suffix.lower() not in (".html", ".htm")
        reports = [compose(gathered(), with_png) for gathered in gatherers]
        if several:
            report, notes = _together(
                None if title == _TITLE else str(title), reports, folder, with_png
            )
        else:
            report = reports[0]
            notes = [] if folder is None else publish(reports[0], folder)[1]
    if alone:
        with replacing(target) as scratch:
            _save(report.document, scratch)
    results_given = [one for one in given.values() if not isinstance(one, Mapping)]
    results = (*(one.contents.fit for one in reports), *results_given)
    known = tuple(text for one in results for text in one.warnings)
    announce(MrctWarning(text) for text in (*report.warnings, *notes) if not text.endswith(known))
    return target if alone else target / REPORT


def _several(fits: Any, consistency: Any, given: dict[str, Any]) -> list[tuple[str, Any, Any, Any]]:
    """Each fit with its title, its consistency and its analyses. Only the first gets safety."""
    from bayes_mrct.analyses.overview.agreement import check_agreement

    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not listed or not all(isinstance(one, Fit) for one in listed):
        raise InputError("The first argument must be a fit, or a list or dict of one or more fits.")
    labels = map(measure_label, listed)
    titles = [f"Analysis {number} ({label})" for number, label in enumerate(labels, 1)]
    titles = list(map(str, fits)) if isinstance(fits, Mapping) else titles
    check_agreement({name: one.trial or one for name, one in zip(titles, listed, strict=True)})
    measures = [None] * len(listed) if consistency is None else consistency
    if not isinstance(measures, list | tuple) or len(measures) != len(listed):
        raise InputError("With several fits, consistency must be a list with one entry for each.")
    later = {name: value for name, value in given.items() if name != "safety"}
    return list(zip(titles, listed, measures, [given, *[later] * (len(listed) - 1)], strict=True))


def _gatherer(
    title: str, fit: Any, consistency: Any, given: Mapping[str, Any], focus: Any
) -> Callable[[], Contents]:
    """Check the arguments now, and leave the analyses for later."""
    if not isinstance(fit, Fit):
        raise InputError(f"The first argument must be a fit, not a {type(fit).__name__}.")
    if consistency is None:
        consistency = fit.consistency()
    elif not _is_of(fit, consistency):
        raise InputError("consistency must be the result of this fit's consistency(margin).")
    check_given(given, fit)
    if focus is not None:
        find_focus(focus, fit.regions, fit.trial)
    return partial(gather, title, fit, consistency, given, for_report=True, focus=focus)


def _together(
    title: str | None, reports: list["Composed"], folder: "OutputFolder | None", with_png: bool
) -> tuple["Composed", list[str]]:
    """The report across several. With a folder, it and they are written."""
    from bayes_mrct.analyses.overview.result import Overview
    from bayes_mrct.report import combined
    from bayes_mrct.report.folder import OutputFolder, folder_names

    names = folder_names(one.contents.title for one in reports)
    named = dict(zip(names, reports, strict=True))
    overview = Overview({name: one.contents for name, one in named.items()}, {})
    report = combined.compose(title, overview, named, linked=folder is not None, with_png=with_png)
    if folder is None:
        return report, []
    results = {}
    notes = []
    for name, one in named.items():
        with OutputFolder(folder.path / name) as inner:
            results[name], more = publish(one, inner)
        notes += more
    return report, notes + publish_files(report, overview.to_dict() | {"analyses": results}, folder)


def publish(report: "Composed", folder: "OutputFolder") -> tuple[dict[str, Any], list[str]]:
    """Write one analysis. Returns the content of ``results.json``, and notes on the folder."""
    results = report.contents.to_dict() | {"warnings": report.warnings}
    report.contents.fit.save(folder.draft / "fit.nc")
    return results, publish_files(report, results, folder)


def publish_files(
    report: "Composed", results: Mapping[str, Any], folder: "OutputFolder"
) -> list[str]:
    """Write a report with its results, tables and figures. Returns notes on the folder."""
    from bayes_mrct.report.spreadsheet import write_csv

    draft = folder.draft
    (draft / "tables").mkdir()
    (draft / "figures").mkdir()
    for name, table in report.tables.items():
        write_csv(table, draft / "tables" / f"{name}.csv")
    for picture in report.document.pictures:
        (draft / "figures" / f"{picture.name}.svg").write_bytes(picture.svg)
        (draft / "figures" / f"{picture.name}.png").write_bytes(picture.png)
    (draft / "results.json").write_text(as_json(results), encoding="utf-8")
    _save(report.document, draft / REPORT)
    _save(report.document, draft / WORD)
    return folder.publish()


def _save(document: "Document", path: Path) -> None:
    """Write the report in the medium that the path's suffix names."""
    if path.suffix.lower() == ".docx":
        from bayes_mrct.report.word import word

        path.write_bytes(word(document))
    else:
        from bayes_mrct.report.document import html

        path.write_text(html(document), encoding="utf-8")


def as_json(results: Mapping[str, Any]) -> str:
    """Strict JSON in plain ASCII, which any console can show."""
    return json.dumps(results, indent=2, allow_nan=False)


def _is_of(fit: Fit, consistency: object) -> bool:
    """Another endpoint of the same trial has the same regions, but not the same retention."""
    if not isinstance(consistency, Consistency) or consistency._regions != fit.regions:
        return False
    retention = fit.consistency(retention=consistency.fraction).retention
    return bool((retention - consistency.retention).abs().max() < 1e-6)


def compose(contents: Contents, with_png: bool) -> "Composed":
    """The report of one analysis."""
    from bayes_mrct.analyses import findings
    from bayes_mrct.report import analyses, document, focus_section, layers, record
    from bayes_mrct.report.composer import Composed, Composer

    report = Composer(contents, with_png)
    parts = [focus_section.focus, layers.overall, layers.regions, layers.countries]
    parts += [focus_section.safety, analyses.comparison]
    parts += [analyses.sensitivity, analyses.differences, record.model]
    show = contents.progress
    with progress_bar("Writing the report", len(parts), show) as advance:
        for part in parts:
            part(report)
            advance(1)
    warnings = record.warnings(report)
    record.provenance(report)
    sections = report.sections
    if contents.focus is not None:
        sections[0].blocks[2:2] = record.warning_pointer(warnings)
    opening = [*findings.finding_blocks(contents), *record.warning_pointer(warnings)]
    place = 0 if contents.focus is None else 1
    sections.insert(place, document.Section("findings", "Findings", opening))
    whole = document.Document(contents.title, findings.subtitles(contents), sections)
    return Composed(contents, whole, report.tables, warnings)
