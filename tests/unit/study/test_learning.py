import random

from stopcert.study.rules import StudyTerms
from stopcert.study.simulate import learning


def synthetic(documents=600, relevant=50):
    """Texts sorted by label, the relevant ones last. Half of a relevant text's words are on the topic."""
    chance, topic, other = random.Random(0), [f"topic{n}" for n in range(40)], [f"word{n}" for n in range(300)]
    labels = [False] * (documents - relevant) + [True] * relevant
    return [
        " ".join(chance.choices(topic if yes else other, k=6) + chance.choices(other, k=6)) for yes in labels
    ], labels


def test_feedback_starts_from_one_relevant_document_and_finds_the_rest_early():
    texts, labels = synthetic()
    steps = []
    feedback = learning.review(texts, labels, StudyTerms(batch=20), 0, steps.append)
    assert sorted(feedback.order) == list(range(600))
    assert sum(steps) == 600
    curve = feedback.curve
    assert curve.rank(50) == max(rank for rank, index in enumerate(feedback.order, 1) if labels[index])
    assert curve.rank(1) == 1
    assert curve.rank(40) < 100
    assert list(feedback.second_phase)[:3] == [1, 20, 40]
    assert feedback.second_phase[1] >= 39
    assert all(owed == 0 for done, owed in feedback.second_phase.items() if done >= curve.rank(40))


def test_a_seed_repeats_the_review():
    first, again, other = (
        learning.review(*synthetic(), StudyTerms(batch=50), seed, int).order.tolist() for seed in (1, 1, 2)
    )
    assert first == again != other


def test_neither_the_labels_nor_the_files_order_leak_into_the_ranking():
    _, labels = synthetic()
    labels.reverse()
    feedback = learning.review(["the same words"] * 600, labels, StudyTerms(batch=50), 0, int)
    assert feedback.curve.rank(40) > 350
