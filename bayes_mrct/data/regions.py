"""Region labels: totals, "NA" and the pooling of countries."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.column import Column
from bayes_mrct.errors import DataWarning, InputError, listing

_EVERYONE = (
    r"(regions|countries|patients|subjects|participants|population|trial|study|cohort|comers"
    r"|randomi[sz]ed|analysis set)"
)
_TOTAL = re.compile(
    rf"(grand |sub-?)?totals?\b.*|overall\b.*|(all|whole|entire|full|global)[ -]{_EVERYONE}\b.*"
    r"|(all|pooled|combined|global|summary|sum)( (estimate|effect|result)s?)?\W*(\(.*)?"
    r"|(m?itt|fas|intent(ion)?.to.treat|(primary|main) analysis|worldwide"
    r"|(random|fixed|common).effects?)( (population|analysis|set|model))?\W*(\(.*)?"
    r"|gesamt|全体|合計|合计|总体|总计|總計|전체",
    re.IGNORECASE,
)


def is_total(region: str) -> bool:
    """Whether a label, like "Overall" or "Total", stands for the whole trial."""
    return bool(_TOTAL.fullmatch(region))


def is_whole_trial(region: str) -> bool:
    """Whether a total is surely that of all patients, unlike "Subtotal" or "Total Europe"."""
    rest = re.sub(rf"\(.*|\b({_EVERYONE}|effect|estimate|result)s?\b", "", region.casefold())
    return is_total(region) and not re.match(r"sub|(grand )?(totals?|overall)\W+\w", rest)


def warn_of_missing_labels(column: Column, levels: tuple[str, ...]) -> None:
    """Warn of labels that may mean "missing": "Unknown", or "NA" beside North America."""
    doubtful = (x for x in levels if x != "NA" and (cells.means_unknown(x) or x.lower() == "none"))
    if unknown := list(map(repr, doubtful)):
        column.warnings.append(
            DataWarning(
                f"{column.title} holds {listing(unknown)}, which was kept as a region's label. "
                "If it means that the region is missing, leave the cell blank."
            )
        )
    if "NA" in levels and "northamerica" in map(cells.fold, levels):
        column.warnings.append(
            DataWarning(
                f"{column.title} holds both 'NA' and 'North America', which were kept as two "
                "regions. Pool them if they are one; leave the cell blank if 'NA' means missing."
            )
        )


def check_pooling(pooling: Any) -> dict[str, list[Any]]:
    """A pooling as a plain dictionary of lists."""
    if not isinstance(pooling, Mapping):
        raise InputError(
            'pooling must map each region to its members, as in {"East Asia": ["Japan", "China"]}.'
        )
    pools = {cells.label(name): cells.as_list(members) for name, members in pooling.items()}
    for name, members in pools.items():
        if not name or not members:
            raise InputError(f"pooling needs a name and members for each region; see {name!r}.")
    if len(set(map(cells.fold, pools))) < len(pooling):
        raise InputError(
            f"pooling names a region twice, among {listing(map(repr, pooling))}. Merge the lists."
        )
    return pools


def pool(
    column: Column,
    codes: Array,
    levels: tuple[str, ...],
    pools: dict[str, list[Any]],
    ordered: bool,
) -> tuple[Array, tuple[str, ...]]:
    """Merge levels into their pools. A level that no pool names stays a region of its own."""
    home: dict[int, str] = {}
    unseen = []
    for name, members in pools.items():
        for member in members:
            place = column.find(member, levels)
            if place is None:
                unseen.append(member)
            elif home.setdefault(place, name) != name:
                raise InputError(
                    f"pooling puts {levels[place]!r} in both {home[place]!r} and {name!r}. "
                    "Keep it in one."
                )
    alone = [level for place, level in enumerate(levels) if place not in home]
    if unseen:
        _report_unseen(column, unseen, alone, none_found=not home)
    spelling = {cells.fold(name): name for name in pools}
    names = [
        home.get(place) or spelling.get(cells.fold(level), level)
        for place, level in enumerate(levels)
    ]
    pooled = list(dict.fromkeys(names))
    if not ordered:
        pooled = cells.in_order(pooled)
    return cells.recode(codes, [pooled.index(name) for name in names]), tuple(pooled)


def _report_unseen(column: Column, members: list[Any], alone: list[str], none_found: bool) -> None:
    """A member without rows is a misspelling, or a country that enrolled nobody."""
    everywhere = column.whole().labels()[1]
    absent = [member for member in members if column.find(member, everywhere) is None]
    if not absent:
        return
    message = f"{column.title} never holds {listing(map(repr, absent))}, which `pooling` lists."
    for member in absent:
        if near := difflib.get_close_matches(str(member), alone, n=1, cutoff=0.75):
            raise InputError(f"{message} Did you mean {near[0]!r}? If not, take {member!r} out.")
    if none_found:
        raise InputError(f"{message} It holds {listing(map(repr, everywhere), most=20)}.")
    left = f" These regions are in no pool: {listing(map(repr, alone))}." if alone else ""
    column.warnings.append(DataWarning(message + left))
