"""Writing a report, with its tables, figures and results."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_mrct.errors import InputError, MrctWarning, announce
from bayes_mrct.files import replacing
from bayes_mrct.fitting import Consistency, Fit
from bayes_mrct.progress import progress_bar
from bayes_mrct.report.contents import ANALYSES, Contents, check_given, gather

if TYPE_CHECKING:
    from bayes_mrct.report.composer import Composer
    from bayes_mrct.report.document import Document
    from bayes_mrct.report.folder import OutputFolder

REPORT, WORD = "report.html", "report.docx"


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    title: str = "Regional consistency",
    consistency: Consistency | None = None,
    compare: Any = None,
    sensitivity: Any = None,
    describe: Any = None,
    covariate_shift: Any = None,
    robust: Any = None,
) -> Path:
    """Write the report, results, tables and figures, as ``bayes-mrct analyze --out`` does.

    Every report has the comparators, the sensitivity to the width of the effect's prior, the
    descriptive tables of patient data and, where regions are pooled, the single countries. Those
    that are not passed are run here. One that fails is named in the report and in a warning.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    path
        A folder for ``report.html``, ``report.docx``, ``results.json``, ``fit.nc``, the tables and
        the figures. A path that ends in ``.html`` or ``.docx`` gets that report alone. Earlier
        output stays whole until the new is complete.
    title
        The report's heading.
    consistency
        The result of ``fit.consistency(margin)``. Without it, the report has no stated margin.
    compare, sensitivity, describe, covariate_shift, robust
        The result of the function of that name, or a dict of its options, as in a plan.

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

    if not isinstance(fit, Fit):
        raise InputError(f"The first argument must be a fit, not a {type(fit).__name__}.")
    if consistency is None:
        consistency = fit.consistency()
    elif not _is_of(fit, consistency):
        raise InputError("consistency must be the result of this fit's consistency(margin).")
    passed = zip(ANALYSES, (compare, sensitivity, describe, covariate_shift, robust), strict=True)
    given = {name: value for name, value in passed if value is not None}
    check_given(given, fit)

    target = Path(path)
    if target.suffix.lower() in (".html", ".htm", ".docx"):
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise InputError(f"Cannot write {target}: its folder is absent or read-only.")
        contents = gather(str(title), fit, consistency, given, unasked=True)
        document, _, texts = _compose(contents, with_png=target.suffix.lower() == ".docx")
        with replacing(target) as scratch:
            _save(document, scratch)
    else:
        with OutputFolder(target) as folder:
            results, notes = publish(
                gather(str(title), fit, consistency, given, unasked=True), folder
            )
        target, texts = target / REPORT, [*results["warnings"], *notes]
    results_given = [one for one in given.values() if not isinstance(one, Mapping)]
    known = tuple(text for one in (fit, *results_given) for text in one.warnings)
    announce(MrctWarning(text) for text in texts if not text.endswith(known))
    return target


def publish(contents: Contents, folder: "OutputFolder") -> tuple[dict[str, Any], list[str]]:
    """Write everything. Returns the content of ``results.json``, and notes on the folder."""
    from bayes_mrct.report.spreadsheet import write_csv

    document, report, warnings = _compose(contents, with_png=True)
    results = contents.to_dict() | {"warnings": warnings}
    draft = folder.draft
    (draft / "tables").mkdir()
    (draft / "figures").mkdir()
    for name, table in report.tables.items():
        write_csv(table, draft / "tables" / f"{name}.csv")
    for picture in document.pictures:
        (draft / "figures" / f"{picture.name}.svg").write_bytes(picture.svg)
        (draft / "figures" / f"{picture.name}.png").write_bytes(picture.png)
    contents.fit.save(draft / "fit.nc")
    (draft / "results.json").write_text(as_json(results), encoding="utf-8")
    _save(document, draft / REPORT)
    _save(document, draft / WORD)
    return results, folder.publish()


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
    own = fit.consistency(retention=consistency.fraction).retention
    return bool((own - consistency.retention).abs().max() < 1e-6)


def _compose(contents: Contents, with_png: bool) -> tuple["Document", "Composer", list[str]]:
    """The report, what it was made from, and every warning."""
    from bayes_mrct.report import analyses, document, findings, layers, record
    from bayes_mrct.report.composer import Composer

    report = Composer(contents, with_png)
    parts = [layers.overall, layers.regions, layers.countries, analyses.comparison]
    parts += [analyses.sensitivity, analyses.differences, record.model]
    show = contents.fit._state.settings.progress
    with progress_bar("Writing the report", len(parts), show) as advance:
        for part in parts:
            part(report)
            advance(1)
    warnings = record.warnings(report)
    record.provenance(report)
    sections = [findings.section(contents, warnings), *report.sections]
    return (
        document.Document(contents.title, findings.subtitles(contents), sections),
        report,
        warnings,
    )
