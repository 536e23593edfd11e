"""Counting and listing partitions, and moving between labels, blocks and names."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, listing, suggestion


@lru_cache(maxsize=64)
def stirling_numbers(n_regions: int, *, first_kind: bool = False) -> tuple[int, ...]:
    """How many partitions (or, for the first kind, cycle arrangements) have 1, 2, ... blocks."""
    row = [1]
    for n in range(1, n_regions):
        row = [
            (n if first_kind else blocks) * stay + new
            for blocks, (stay, new) in enumerate(zip([*row, 0], [0, *row], strict=True), start=1)
        ]
    return tuple(row)


def count_partitions(n_regions: int, max_blocks: int | None = None) -> int:
    """The number of partitions with at most ``max_blocks`` blocks."""
    return sum(stirling_numbers(n_regions)[:max_blocks])


@lru_cache(maxsize=8)
def list_partitions(n_regions: int, max_blocks: int | None = None) -> Array:
    """Every partition's labels, in lexicographic order: the common effect comes first."""
    labels = np.zeros((1, 1), dtype=np.int8)
    for _ in range(1, n_regions):
        choices = np.minimum(labels.max(axis=1) + 2, min(max_blocks or n_regions, n_regions))
        parent = np.repeat(np.arange(len(labels)), choices)
        last = np.arange(len(parent)) - np.repeat(np.cumsum(choices) - choices, choices)
        labels = np.column_stack([labels[parent], last.astype(np.int8)])
    labels.flags.writeable = False
    return labels


def same_block(labels: Array) -> Array:
    """Whether each pair of regions shares a block: ``(..., region, region)``."""
    return labels[..., :, None] == labels[..., None, :]


def leaders(labels: Array) -> Array:
    """For each region, the first region of its block."""
    return same_block(labels).argmax(axis=-1)


def canonical(labels: Array) -> Array:
    """Renumber the blocks of each partition in order of first appearance."""
    leader = leaders(labels)
    number = np.cumsum(leader == np.arange(labels.shape[-1]), axis=-1) - 1
    return np.take_along_axis(number, leader, axis=-1).astype(np.int8)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The first position of each distinct row of bytes, and each row's place among those."""
    width = rows.shape[1]
    if width <= 8:
        keys = rows.astype(np.uint64) @ (np.uint64(256) ** np.arange(width, dtype=np.uint64)[::-1])
    else:
        keys = np.ascontiguousarray(rows).view(f"V{width}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def distinct_partitions(labels: Array) -> tuple[Array, Array]:
    """The distinct rows of canonical labels, and each row's place among them."""
    first, inverse = distinct_rows(labels.astype(np.uint8))
    return labels[first], inverse


def distinct_blocks(labels: Array) -> tuple[Array, Array]:
    """Each distinct block's members, and the block that each region of each partition is in."""
    # Draws come in long runs of one partition, and each run is looked at once.
    starts = np.flatnonzero(
        np.r_[True, (labels[1:] != labels[:-1]) @ np.ones(labels.shape[1], bool)]
    )
    members = same_block(labels[starts]).reshape(-1, labels.shape[1])
    first, inverse = distinct_rows(np.packbits(members, axis=1))
    lengths = np.diff(starts, append=len(labels))
    return members[first], np.repeat(inverse.reshape(len(starts), -1), lengths, axis=0)


def blocks_of(labels: Iterable[int], regions: Sequence[str]) -> list[list[str]]:
    """One partition as lists of names."""
    blocks: dict[int, list[str]] = {}
    for label, name in zip(labels, regions, strict=True):
        blocks.setdefault(label, []).append(name)
    return list(blocks.values())


def describe_blocks(blocks: Iterable[Iterable[str]]) -> str:
    """One partition as text, such as ``{Asia} {Europe, North America}``."""
    groups = [list(block) for block in blocks]
    separator = "; " if any("," in name for group in groups for name in group) else ", "
    return " ".join("{" + separator.join(group) + "}" for group in groups)


def labels_of(blocks: Iterable[Iterable[str]], regions: Sequence[str]) -> Array:
    """The labels of a partition that a user gave as lists of names."""
    groups = list(blocks)
    if any(isinstance(group, str) or not isinstance(group, Iterable) for group in groups):
        example = [list(regions[:1]), list(regions[1:])]
        raise InputError(f"A partition is a list of lists of regions, such as {example}.")
    pairs = [(str(name), number) for number, group in enumerate(groups) for name in group]
    times = Counter(name for name, _ in pairs)
    for name in times:
        if name not in regions:
            raise InputError(f"There is no region {name!r}. {suggestion(name, regions)}")
    wrong = [f"{name} ({times[name]} times)" for name in regions if times[name] != 1]
    if wrong:
        raise InputError(f"A partition names each region exactly once; check {listing(wrong)}.")
    block = dict(pairs)
    return canonical(np.array([block[name] for name in regions]))
