import hashlib
from collections import Counter

import pytest

from stopcert.core.sample import draw_order
from tests.histories import registration


def test_the_digest_is_the_documented_encoding():
    text = (
        "stopcert-sample 1:1\nrule 4:qbcb\ntarget 3:0.8\nconfidence 4:0.95\nfound_when 8:reviewed\n"
        "sample_size 1:3\npopulation_size 2:10\npopulation_digest 1:d\nseed 1:s\n"
        "positive 1:a\npositive 2:é\nnegative 1:n\n"
    )
    entry = registration(
        ["é", "a"], negative_ids=["n"], sample_size=3, population_size=10, population_digest="d", seed="s"
    )
    assert entry.digest == "sha256:" + hashlib.sha256(text.encode()).hexdigest()


def test_the_digest_ignores_order_spelling_and_the_samples_name():
    assert registration([1, "b"], target="0.80").digest == registration(["b", "1"], "s2", target="8e-1").digest


@pytest.mark.parametrize(
    "change",
    [
        {"positives": ["a\npositive 1:b"]},
        {"positives": ["a"], "negative_ids": ["b"]},
        {"target": "0.80000000000000001"},
        {"confidence": "0.9"},
        {"found_when": "coded_relevant"},
        {"population_size": 9},
    ],
)
def test_any_change_changes_the_digest(change):
    assert registration(**{"positives": ["a", "b"]} | change).digest != registration(["a", "b"]).digest


def test_a_draw_ignores_row_order_and_favours_no_document():
    assert draw_order("abcde", "7") == draw_order("edcba", "7")
    firsts = Counter(draw_order("abcde", str(seed))[0] for seed in range(5000))
    assert all(900 < firsts[document] < 1100 for document in "abcde")
