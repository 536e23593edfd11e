"""What the commands that write pages of the manual share."""

import os
import pkgutil
import platform
from importlib import import_module, metadata

from bayes_mrct.files import replacing
from tests.support import ROOT


def modules(package, prefix, only=()):
    """A package's modules with a prefix: the core first, each with its docstring's first line."""
    found = [m.name for m in pkgutil.iter_modules(package.__path__) if m.name.startswith(prefix)]
    for name in sorted(found, key=lambda name: (name != f"{prefix}core", name)):
        if not only or name.removeprefix(prefix) in only:
            module = import_module(f"{package.__name__}.{name}")
            yield module.__doc__.splitlines()[0].rstrip("."), module


def table(header, rows):
    cells = [header, ["---"] * len(header), *rows]
    lines = (" | ".join(str(cell).replace("|", r"\|") for cell in row) for row in cells)
    return "\n".join(f"| {line} |" for line in lines)


def machine():
    names = ("numpy", "scipy", "pandas", "statsmodels", "pymc")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return (
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, {versions}"
    )


def run_page(name, introduction, header, sections, only):
    """Print each section's rows, whose last cell says if it passed; all of them make the page."""
    parts, passed = [introduction.format(machine=machine())], True
    for title, rows in sections:
        passed &= all(row[-1] for row in rows)
        shown = [[*row[:-1], "yes" if row[-1] else "**no**"] for row in rows]
        parts.append(f"## {title}\n\n{table(header, shown)}")
        print(parts[-1], end="\n\n", flush=True)
    if not only:
        write(name, parts)
    return 0 if passed else 1


def write(name, parts):
    with replacing(ROOT / "docs" / name) as scratch:
        scratch.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
