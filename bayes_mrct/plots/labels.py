"""Labels in a figure: a font that can show them, and lines short enough to fit."""

import re
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager, ft2font
from matplotlib.textpath import text_to_path

from bayes_mrct.errors import MrctWarning, announce, listing
from bayes_mrct.tables import printable, text_width

BASE_FONT = "DejaVu Sans"
#: Tried first, in this order; after them, any font that has the missing characters.
_PREFERRED = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Source Han Sans", "Hiragino Sans", "Yu Gothic"),
    *("Meiryo", "IPAexGothic", "IPAGothic", "Microsoft YaHei", "PingFang SC", "Malgun Gothic"),
)
_MOST_LINES = 3


def fonts_for(labels: Iterable[object]) -> list[str]:
    """Font families that together show the labels. Warns of characters that no font has."""
    characters = {c for label in labels for c in printable(label) if not c.isascii()}
    families, missing = _cover(frozenset(characters))
    if missing:
        text = (
            f"No font was found for the characters {listing(sorted(missing))}, so figures may show "
            "boxes in their place. Install a font that has them; for Japanese, Chinese and Korean, "
            "Noto Sans CJK (fonts-noto-cjk on Debian and Ubuntu)."
        )
        announce([MrctWarning(text)])
    return list(families)


@cache
def _cover(characters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    families = [BASE_FONT]
    missing = characters - _shown_by(font_manager.findfont(BASE_FONT), characters)
    for family, file in _installed() if missing else ():
        if shown := _shown_by(file, missing):
            families.append(family)
            missing -= shown
        if not missing:
            break
    return tuple(families), missing


def _shown_by(file: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = ft2font.FT2Font(file)
    except (OSError, RuntimeError):  # Matplotlib's list outlives fonts that were removed.
        return frozenset()
    return frozenset(c for c in characters if font.get_char_index(ord(c)))


@cache
def _installed() -> list[tuple[str, str]]:
    """Each family with its most regular file, the preferred families first."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so misses any that were installed since.
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        try:
            manager.addfont(file)
        except (OSError, RuntimeError, ValueError):  # Such as a font of bitmaps.
            continue
    files: dict[str, str] = {}
    for font in sorted(manager.ttflist, key=lambda f: (f.style != "normal", f.weight != 400)):
        # The "Last Resort" fonts have a box for every character.
        if "lastresort" not in font.name.replace(" ", "").lower():
            files.setdefault(font.name, font.fname)
    order = [name for name in _PREFERRED if name in files]
    order += sorted(files.keys() - order, key=lambda name: ("Sans" not in name, name))
    return [(name, files[name]) for name in order]


def wrap(label: object, width: int = 26, most: int = _MOST_LINES) -> str:
    """A label on up to ``most`` lines of ``width`` letters; a longer one loses its middle."""
    lines = [""]
    for word in re.findall(r"[^\s/]*/\s*|\S+\s*", printable(label)):
        for piece in [word] if text_width(word.rstrip()) <= width else word:
            if lines[-1] and piece.strip() and text_width(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    if len(lines) > most:
        # Long labels often differ only at their ends.
        rest, room = "".join(lines[most - 1 :]), max(len(lines[-2].rstrip()), width // 2) - 1
        kept = room // 2 if most == 1 else 0
        lines = [*lines[: most - 1], f"{rest[:kept]}…{rest[kept - room :]}"]
    return "\n".join(line.strip() for line in lines)


def inches(texts: Iterable[str], bold: bool = False) -> float:
    """The width of the widest line among the texts, in the current font."""
    font = font_manager.FontProperties(weight="bold" if bold else "normal")
    lines = {line for text in texts for line in text.splitlines() if line}
    longest = sorted(lines, key=lambda line: (-text_width(line), line))[:8]
    widths = [text_to_path.get_text_width_height_descent(x, font, False)[0] for x in longest]
    return max(widths, default=0.0) / 72
