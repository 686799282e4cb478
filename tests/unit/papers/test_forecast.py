import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.forecast import real, synthetic, trials
from stopcert.core.forecast import Forecast, NoForecast, forecast
from stopcert.core.matter import curve_of

ROW = {
    "positives": 30,
    "required": 28,
    "found": 20,
    "reviewed": 2_100,
    "curve": [(5 * find**2, find) for find in range(1, 21)],
    "population": 50_000,
}


def assert_holds_and_is_of_use(review):
    _, documents, ranks = review
    fewest, truth, most, _ = trials(ranks, documents, 30, 28, 100).T
    assert np.mean((fewest <= truth) & (truth <= most)) >= 0.8
    assert np.median(most / fewest) < 25


@pytest.mark.parametrize("name", ["CD009925", "CD011145"])
def test_the_range_holds_four_times_in_five_on_a_real_review(data, name):
    assert_holds_and_is_of_use(real(data / "reviews" / f"{name}.csv"))


@pytest.mark.parametrize("shape", ["random order", "exponential decay", "normal scores", "near-perfect ranking"])
def test_the_range_holds_four_times_in_five_on_other_shapes(shape):
    assert_holds_and_is_of_use(next(each for each in synthetic() if each[0] == shape))


@pytest.mark.parametrize("shape", ["slow start", "a quarter found late"])
def test_the_figure_by_chance_holds_where_a_review_does_not_go_on_as_it_began(shape):
    _, documents, ranks = next(each for each in synthetic() if each[0] == shape)
    fewest, truth, _, by_chance = trials(ranks, documents, 30, 28, 100).T
    assert np.mean((fewest <= truth) & (truth <= by_chance)) >= 0.9


def test_the_words_give_the_figure_by_chance_or_say_that_there_is_none():
    said = forecast(**ROW)
    assert (said.most < said.by_chance < 47_900, f"up to {said.by_chance:,}." in said.text) == (True, True)
    assert "it can take far more" in forecast(**ROW | {"population": None}).text


def test_there_is_no_forecast_while_the_finds_are_speeding_up():
    said = forecast(**ROW | {"curve": [(1_100 + 50 * find, find) for find in range(1, 21)]})
    assert (type(said), "still speeding up" in said.text) == (NoForecast, True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"found": 6, "curve": ROW["curve"][:6]}, "Too early to forecast: that takes 7 finds."),
        ({"found": 0, "reviewed": 0, "curve": []}, "Too early to forecast: that takes 7 finds."),
        ({"found": 28}, "The sample needs no more finds."),
        ({"reviewed": 50_000}, "No forecast: as many documents are reviewed as the sample was drawn from."),
    ],
)
def test_it_says_why_it_cannot_forecast(change, reason):
    assert forecast(**ROW | change) == NoForecast(reason)


def test_there_is_no_upper_figure_where_a_miscoded_positive_is_never_found():
    said = forecast(**ROW, found_when="coded_relevant")
    assert (said.fewest, said.most) == (forecast(**ROW).fewest, None)
    assert "no upper figure" in said.text


def test_a_dry_spell_lengthens_the_forecast():
    assert forecast(**ROW | {"reviewed": 8_000}).likely > 2 * forecast(**ROW).likely


@settings(max_examples=100)
@given(st.data())
def test_any_row_gives_an_ordered_range_within_the_unread_documents(data):
    positives = data.draw(st.integers(14, 3_000))
    required = data.draw(st.integers(positives // 2, positives))
    found = data.draw(st.integers(max(5, -(-required // 4)), required - 1))
    gap, dry = data.draw(st.integers(1, 10_000)), data.draw(st.integers(0, 10**7))
    reviewed, unread = gap * found + dry, data.draw(st.none() | st.integers(1, 10**8))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        said = forecast(
            positives=positives,
            required=required,
            found=found,
            reviewed=reviewed,
            curve=curve_of([gap * (find + 1) for find in range(found)], positives),
            population=unread and reviewed + unread,
        )
    assert isinstance(said, Forecast)
    assert 1 <= said.fewest <= said.likely <= said.most <= (said.by_chance or said.most) <= (unread or said.most)
