import itertools
import math

import numpy as np
import pytest

import bayes_mrct as mrct
from bayes_mrct import partitions

BELL = [1, 2, 5, 15, 52, 203, 877, 4140, 21147, 115975]
PRIORS = [
    {},
    {"type": "power", "alpha": 2},
    {"type": "exponential", "alpha": -1.5},
    {"type": "block-count"},
    {"type": "dirichlet-process", "concentration": 0.3},
]


def test_counts_are_bell_numbers():
    assert [len(partitions.list_partitions(n)) for n in range(1, 11)] == BELL
    assert [partitions.count_partitions(n) for n in range(1, 11)] == BELL


@pytest.mark.parametrize("max_blocks", [1, 2, 3, 9, 1000])
def test_listing_is_every_assignment_up_to_renaming(max_blocks):
    assignments = np.array(list(itertools.product(range(min(max_blocks, 5)), repeat=5)))
    distinct, _ = partitions.distinct_partitions(partitions.canonical(assignments))
    assert np.array_equal(distinct, partitions.list_partitions(5, max_blocks))


@pytest.mark.parametrize("max_blocks", [None, 1, 3])
@pytest.mark.parametrize("options", PRIORS)
def test_priors_sum_to_one(options, max_blocks):
    prior = mrct.PartitionPrior(**options, max_blocks=max_blocks)
    labels = partitions.list_partitions(6, max_blocks)
    by_count = np.bincount(labels.max(axis=1), np.exp(prior._log_probability(labels)), 6)
    assert by_count == pytest.approx(prior.block_count_probabilities(6))
    assert by_count.sum() == pytest.approx(1)
    assert prior.block_count_probabilities(100).sum() == pytest.approx(1)


def test_prior_odds_of_three_blocks_against_one():
    labels = np.array([[0, 0, 0, 0], [0, 0, 1, 2]])
    odds = [np.exp(np.diff(mrct.PartitionPrior(**p)._log_probability(labels))[0]) for p in PRIORS]
    # Six partitions have three blocks; Ewens's formula gives c^3 1! against c 3!.
    assert odds == pytest.approx([1, 9, math.exp(-3), 1 / 6, 0.3**2 / 6])


def test_distinct_blocks_of_wide_partitions():
    labels = partitions.canonical(np.random.default_rng(0).integers(3, size=(20, 70)))
    members, rows = partitions.distinct_blocks(labels)
    assert np.array_equal(members[rows], partitions.same_block(labels))


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([["Asia"], ["Europ"]], "Did you mean 'Europe'"),
        ([["Asia"]], r"Europe \(0 times\)"),
        ([["Asia", "Europe"], ["Asia"]], r"Asia \(2 times\)"),
        (["Asia", "Europe"], "list of lists"),
    ],
)
def test_bad_partitions(blocks, message):
    with pytest.raises(mrct.InputError, match=message):
        partitions.labels_of(blocks, ("Asia", "Europe"))
