"""Running the study files in models/, and writing parts of docs/replication.md."""

import argparse
import re
import warnings
from pathlib import Path

import bayes_mrct as mrct
from bayes_mrct.cli.study import read_study
from bayes_mrct.files import replacing
from tests.support import ROOT

PAGE = ROOT / "docs" / "replication.md"
HEAD = """# Replicating the dissertation

Bean (2022) ran his simulation studies on a computing cluster. This page sets our figures beside
his. The commands below write it, from the study files in `models/`.
"""


def parse_arguments(description, replicates):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--checkpoints", type=Path, help="a folder from which a rerun resumes")
    parser.add_argument("--write", action="store_true", help="update docs/replication.md")
    return parser.parse_args()


def run_study(name, *, scenarios=None, checkpoints=None, part="", **changes):
    """Simulate a study file with some changes. Its warnings stay with the result."""
    study = read_study(ROOT / "models" / f"{name}.toml")
    folder = checkpoints and checkpoints / (name + part)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.MrctWarning)
        options = study.options | changes
        return mrct.simulate(
            study.trials, scenarios or study.scenarios, checkpoints=folder, **options
        )


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_sections(text):
    """Put the second-level sections of a text on the page, in place of any of the same titles."""
    old = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
    found = re.findall(r"^## .*?(?=^## |\Z)", f"{old}\n{text}", flags=re.M | re.S)
    sections = {section.partition("\n")[0]: section.strip() for section in found}
    with replacing(PAGE) as scratch:
        ordered = [sections[title] for title in sorted(sections)]
        scratch.write_text("\n\n".join([HEAD.strip(), *ordered]) + "\n", encoding="utf-8")
