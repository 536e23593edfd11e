"""``bayes-mrct init``: a commented plan from a file's columns."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bayes_mrct.errors import InputError
from bayes_mrct.files import replacing


def command(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The file of data.")],
    out: Annotated[Path, typer.Option(metavar="PLAN", help="The plan to write.")] = Path(
        "plan.toml"
    ),
    sheet: Annotated[str | None, typer.Option(help="A sheet's name, or its number.")] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The code page of a file that is not Unicode.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the plan if it exists.")] = False,
) -> None:
    """Look at a file of data and write a commented plan to edit."""
    from bayes_mrct.cli.draft import draft_plan
    from bayes_mrct.tables import printable

    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out must name a file in a folder that exists; got {out}.")
    if out.exists() and data.exists() and out.samefile(data):
        raise InputError(f"--out names the data themselves, {out}. Choose another name.")
    if out.exists() and not force:
        raise InputError(
            f"{out} exists. Choose another name with --out, or replace it with --force."
        )

    def as_seen_from_plan(file: Path) -> str:
        try:
            return Path(os.path.relpath(file.absolute(), out.parent.resolve())).as_posix()
        except ValueError:  # Windows has no relative path between drives.
            return file.absolute().as_posix()

    draft = draft_plan(data.expanduser(), as_seen_from_plan, sheet=sheet, encoding=encoding)
    with replacing(out) as scratch:
        scratch.write_text(draft.text, encoding="utf-8")
    for warning in draft.warnings:
        typer.echo(f"warning: {printable(warning)}", err=True)
    typer.echo("\n".join(map(printable, draft.findings)))
    to_do = (
        f"Fill in {', '.join(draft.open_keys)}, check the rest" if draft.open_keys else "Check it"
    )
    typer.echo(f"\nWrote {out}. {to_do}, then run: bayes-mrct analyze {out}")
