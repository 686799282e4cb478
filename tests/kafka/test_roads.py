"""The same rows go down three roads: a file, plain events and mapped events. All three must tell one story."""

import csv
import json
import uuid
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from stopcert.cli.main import main
from tests.kafka.bus import Bus, eventually

SETTINGS = """
[[input]]
topic = "{topic}"
matter-field = "workspace"
document-field = "doc.id"
decision-field = "code"
time-field = "at"
codes = {{ Yes = "relevant", No = "not_relevant", Reset = "cleared" }}
"""
CODES = {"relevant": "Yes", "not_relevant": "No", "cleared": "Reset"}
STANDING = ("state", "positives", "required", "found", "documents_reviewed", "stop_rank")
NOON = "2026-03-01T12:00:00Z"
# Fourteen, so that a certificate needs every one.
POSITIVES = [
    *("Müller-1", "文書-2", "📄-3", "وثيقة-4", "x" * 512, "é" * 512, "📄" * 512),
    *("a, b", 'the "memo"', "back\\slash", "007", "7", "caf\u00e9", "DOC-1"),
]
# Each is another document than the positive that it resembles.
LOOKALIKES = ["cafe\u0301", "doc-1", "07", "x" * 511]
# In review order, which is not the order of their text.
TIMES = [
    "1980-01-01T00:00:00Z",
    "1979-12-31T19:00:00.000001-05:00",
    "2024-02-29T23:59:59Z",
    "2026-03-01",
    "2026-03-01T14:00:01+14:00",
    "2026-02-28T12:00:02-12:00",
    "2026-03-01T05:45:03+05:45",
    "2026-03-01T01:00:04+0100",
    "2026-03-01T02:00:05+02",
    "2026-03-01 00:00:06",
    "2026-03-01t00:00:07z",
    "2026-03-01T00:00:07.000001Z",
    "2026-03-01T00:00:07.000002999Z",
    "2026-03-01T00:00:07.05Z",
    "2026-03-01T00:00:07,25Z",
    "2026-03-01T00:00:07.5-00:00",
    "2026-03-01T00:01Z",
    "2026-03-01T00:02:00+00:00",
]


def hours_ahead(hours):
    return (datetime.now(UTC) + timedelta(hours=hours)).isoformat()


class Roads(Bus):
    """A row is a document, a decision and a time. Each road has a matter of its own."""

    def save(self, rows, header=("document_id", "decision", "reviewed_at")):
        path = self.folder / f"{uuid.uuid4().hex}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *rows])
        return path

    def check(self, rows):
        sample = self.save([(each, "relevant") for each in POSITIVES], ("document_id", "decision"))
        return main(["check", "--sample", str(sample), "--decisions", str(self.save(rows)), "--json"])

    def send(self, matter, rows):
        flags = ["--matter", matter, "--bootstrap", self.bootstrap, "--prefix", self.prefix]
        return main(["send", str(self.save(rows)), *flags])

    def plain(self, matter, rows):
        events = [{"matter_id": matter, "document_id": d, "decision": code, "reviewed_at": at} for d, code, at in rows]
        return self._publish("reviewed-documents", matter, events)

    def mapped(self, matter, rows):
        events = [{"workspace": matter, "doc": {"id": d}, "code": CODES[code], "at": at} for d, code, at in rows]
        return self._publish("coding", matter, events)

    def outcome(self, matter):
        """Waits for all that has been sent to the matter, by a last record down each topic, and gives its standing."""
        for road in (self.plain, self.mapped):
            road(matter, [("end", "cleared", NOON)])
        self.await_commits("reviewed-documents", "coding")
        # A refusal changes nothing, and is announced only once the log before it has been folded.
        # The standing is written after that announcement, and before the next.
        for name in ("next to last", "last"):
            self.register(matter, ["too small"], name)
            eventually(lambda name=name: any(event["data"]["sample_id"] == name for event in self.events(matter)))
        return self.standing(matter)

    def _publish(self, name, matter, events):
        return [(self.topic(name), *place) for place in self.produce(name, events, matter.encode())]


@pytest.fixture(scope="module")
def roads(broker, tmp_path_factory):
    with closing(Roads(broker.bootstrap, f"t{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("roads"))) as own:
        own.create("coding")
        own.create("reviewed-documents")
        (own.folder / "s.toml").write_text(SETTINGS.format(topic=own.topic("coding")))
        own.start(flags=["--settings", str(own.folder / "s.toml")])
        yield own


def review():
    """One positive is cleared, and found again last. The rows are not in review order."""
    coded = [(each, "not_relevant") for each in LOOKALIKES[:2]] + [(each, "relevant") for each in POSITIVES]
    coded += [(POSITIVES[0], "cleared"), (POSITIVES[0], "relevant")]
    rows = [(*row, at) for row, at in zip(coded, TIMES, strict=True)]
    # The clearing goes before the last find, so that no road certifies and then withdraws.
    rows[-3], rows[-2] = (*rows[-2][:2], rows[-3][2]), (*rows[-3][:2], rows[-2][2])
    return rows + [(each, "not_relevant", NOON) for each in LOOKALIKES[2:]]


def test_the_same_rows_give_one_standing_as_a_file_as_plain_events_and_as_mapped_events(roads, capsys):
    assert roads.check(review()) == 0
    standings = [json.loads(capsys.readouterr().out)]
    for road in (roads.send, roads.plain, roads.mapped):
        matter = road.__name__
        roads.register(matter, POSITIVES)
        roads.standing(matter, state="reviewing")
        road(matter, review())
        standings.append(roads.outcome(matter))
        assert standings[-1]["dead_letters"] == 0
    assert [[each[name] for name in STANDING] for each in standings] == [["certified", 14, 14, 14, 18, 16]] * 4


@pytest.mark.parametrize("at", TIMES[1:])
def test_every_road_lets_an_overturn_win_by_the_same_times(roads, capsys, matter, at):
    """The clearing comes first, and is dated one step after the last find."""
    earlier = TIMES[TIMES.index(at) - 1]
    rows = [(POSITIVES[0], "cleared", at)] + [(each, "relevant", earlier) for each in POSITIVES]
    assert roads.check(rows) == 1
    assert json.loads(capsys.readouterr().out)["found"] == 13
    for road in (roads.plain, roads.mapped):
        roads.register(matter + road.__name__, POSITIVES)
        road(matter + road.__name__, [*rows, ("last", "not_relevant", NOON)])
    for road in (roads.plain, roads.mapped):
        assert roads.standing(matter + road.__name__, documents_reviewed=14, state="reviewing")["found"] == 13


REFUSED = {
    "an id too long": ("x" * 513, NOON, "512"),
    "a blank id": (" ", NOON, "empty"),
    "seconds taken for milliseconds": ("d", "1970-01-21T12:19:17Z", "before 1980"),
    "the end of 1979": ("d", "1980-01-01T00:59:59.999999+01:00", "before 1980"),
    "more than a day ahead": ("d", hours_ahead(26), "24 hours"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_every_road_refuses_the_same_ids_and_times_for_the_same_cause(roads, capsys, matter, case):
    document, at, cause = REFUSED[case]
    rows = [("first", "relevant", NOON), (document, "relevant", at)]
    assert roads.check(rows) == 2
    assert cause in capsys.readouterr().err
    places = [road(matter, rows)[1] for road in (roads.plain, roads.mapped)]
    letters = eventually(roads.dead_letters, lambda letters: letters.keys() >= set(places))
    assert all(cause in letters[place][1]["detail"] for place in places)
    standing = roads.outcome(matter)
    assert (standing["dead_letters"], standing["documents_reviewed"]) == (2, 1)
