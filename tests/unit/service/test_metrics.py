import asyncio
import re
import threading
from pathlib import Path

import pytest
from prometheus_client import parser
from prometheus_client.openmetrics import parser as open_parser

from stopcert.core.entries import Close, DeadLetters, InputLost, Loss, Switch
from stopcert.service.metrics import Metrics
from tests.histories import POSITIVES
from tests.rows import AWKWARD, reviewed, row

OPEN_METRICS = "application/openmetrics-text;version=1.0.0"


def of_matters(*rows, accept="", only=()):
    body, _ = asyncio.run(Metrics(lambda: rows).expose(accept, only))
    families = (open_parser if accept else parser).text_string_to_metric_families(body.decode())
    samples = (sample for family in families for sample in family.samples if "matter" in sample.labels)
    return {(sample.labels["matter"], sample.name.removeprefix("stopcert_")): sample.value for sample in samples}


@pytest.mark.parametrize("accept", ["", OPEN_METRICS])
def test_a_matters_id_and_values_survive_either_format(accept):
    history = reviewed(20)
    history.fold(DeadLetters("m", "topic", 0, [4, 7]))
    assert of_matters(row(history, AWKWARD), accept=accept) == {
        (AWKWARD, "sample_positives"): 30,
        (AWKWARD, "sample_positives_required"): 28,
        (AWKWARD, "sample_positives_found"): 20,
        (AWKWARD, "documents_reviewed"): 200,
        (AWKWARD, "certified"): 0,
        (AWKWARD, "certificates_withdrawn"): 0,
        (AWKWARD, "recall_watchable_bound"): pytest.approx(1 / ((2**30 / 0.05) ** (1 / 20) - 1), abs=1e-4),
        (AWKWARD, "matter_dead_letters"): 2,
        (AWKWARD, "matter_lost_input"): 0,
        (AWKWARD, "verdict_waiting"): 0,
        (AWKWARD, "last_decision_timestamp_seconds"): history.matter.last_decision_time / 1e6,
    }


def test_the_bound_ends_at_the_stop_and_a_withdrawal_leaves_a_count():
    history = reviewed(28)
    assert of_matters(row(history))["m", "certified"] == 1
    assert ("m", "recall_watchable_bound") not in of_matters(row(history))
    history.code(POSITIVES[:1], "cleared")
    assert of_matters(row(history), only=["stopcert_certified", "stopcert_certificates_withdrawn"]) == {
        ("m", "certified"): 0,
        ("m", "certificates_withdrawn"): 1,
    }


def test_a_closed_matter_has_no_metrics():
    closed = reviewed(28)
    closed.fold(Close("m", 1))
    assert {matter for matter, _ in of_matters(row(closed, "closed"), row(reviewed(1), "open"))} == {"open"}


@pytest.fixture(scope="module")
def crowd():
    """A matter of each kind, the most pressing first. Their ids sort the other way."""
    withdrawn, reinstated, waiting, lettered, lost, closed = map(reviewed, (28, 28, 0, 1, 1, 28))
    for history in (withdrawn, reinstated):
        history.code(POSITIVES[:1], "cleared")
    for history in (reinstated, waiting):
        history.fold(Switch("m"))
        history.code(POSITIVES[:28])
    reinstated.settle()
    lettered.fold(DeadLetters("m", "topic", 0, [4]))
    lost.fold(InputLost("m", Loss("topic", "id", 0, "expired", 5, 9)))
    closed.fold(Close("m", 1))
    histories = [withdrawn, reinstated, waiting, lettered, lost, reviewed(28), reviewed(1), closed]
    return dict(zip("zyxwvuts", histories, strict=True))


def scraped(metrics):
    families = parser.text_string_to_metric_families(asyncio.run(metrics.expose())[0].decode())
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


@pytest.mark.parametrize("limit", range(9))
def test_past_the_limit_the_most_pressing_matters_are_listed_and_all_are_counted(crowd, limit, caplog):
    rows = [row(history, name) for name, history in sorted(crowd.items())]
    metrics, listed = Metrics(lambda: rows, limit), "zyxwvut"[: max(limit, 2)]
    values = scraped(metrics)
    assert {key[1] for key in values if key[0] == "stopcert_certified"} == set(listed)
    assert values["stopcert_matters_unlisted",] == 7 - len(listed)
    assert {key[1]: value for key, value in values.items() if key[0] == "stopcert_matters"} == {
        "awaiting_sample": 0,
        "reviewing": 5,
        "certified": 2,
        "advised": 0,
        "closed": 1,
    }
    attention = {key[1]: value for key, value in values.items() if key[0] == "stopcert_matters_needing_attention"}
    assert attention == {"withdrawn": 1, "waiting": 1, "dead_letters": 1, "lost_input": 1}
    assert values["stopcert_newest_decision_timestamp_seconds",] == crowd["y"].matter.last_decision_time / 1e6
    scraped(metrics)
    said = [message for message in caplog.messages if "--metrics-matters" in message]
    assert [message.partition(".")[0] for message in said] == [
        f"This worker has 7 open matters, and --metrics-matters is {limit}"
    ] * (limit < 7)


def test_a_worker_that_is_not_ready_gives_no_totals():
    assert scraped(Metrics(list))["stopcert_matters_unlisted",] == 0
    assert not [key for key in scraped(Metrics(lambda: None)) if key[0].startswith("stopcert_matters")]


def test_the_event_loop_goes_on_while_a_scrape_is_written_and_a_second_scrape_does_not_change_it():
    reading, released = threading.Event(), threading.Event()

    class SlowRows(list):
        def __iter__(self):
            reading.set()
            assert released.wait(60), "the event loop was held up"
            return super().__iter__()

    async def scrape_twice():
        metrics = Metrics([None, SlowRows([row(reviewed(1))])].pop)
        first = asyncio.create_task(metrics.expose())
        await asyncio.to_thread(reading.wait, 60)
        second = asyncio.create_task(metrics.expose())
        await asyncio.sleep(0)
        released.set()
        return [body.decode() for body, _ in await asyncio.gather(first, second)]

    bodies = asyncio.run(scrape_twice())
    assert [('matter="m"' in body, "\nstopcert_ready 1" in body) for body in bodies] == [(True, True), (False, False)]


def test_the_docs_list_every_metric_and_no_other():
    body, _ = asyncio.run(Metrics(lambda: None).expose())
    exposed = set(re.findall(r"# TYPE (stopcert_\w+)(?<!_created) ", body.decode()))
    page = (Path(__file__).parents[3] / "docs/engineers/monitoring.md").read_text()
    assert set(re.findall(r"`(stopcert_\w+)`(?=.* \|$)", page, re.MULTILINE)) == exposed
