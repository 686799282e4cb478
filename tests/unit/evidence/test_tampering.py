"""No item can be changed, added, moved or dropped without `verify` failing and naming it."""

import copy
import json
import random
import re
from pathlib import Path

import pytest

from stopcert.evidence.verify import Supplied, verify
from stopcert.evidence.verify.findings import event_differences
from stopcert.wire.certifications import decode_event
from tests.unit.evidence.cases import ORDER, SEED, drawn, evidence, protocol, review, sample, saved

GOLDEN = Path(__file__).parents[2] / "golden"
NOUNS = {
    "about": "Description",
    "samples": "Sample",
    "events": "Event",
    "coded": "Sampled document",
    "decisions": "Decision",
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    entries = [sample(drawn(10), sample_id="s0"), review(ORDER[:5]), sample(), review(ORDER[5:260], start=6)]
    return saved(
        tmp_path_factory.mktemp("evidence"), evidence(entries, protocols=[protocol()], seeds=[SEED])
    ).read_bytes()


@pytest.fixture
def failures(tmp_path):
    def of(data):
        (tmp_path / "edited.json").write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
        return [finding.text for finding in verify(tmp_path / "edited.json", Supplied()).findings.failures]

    return of


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path


def change(value, path):
    for key in path[:-1]:
        value = value[key]
    old = value[path[-1]]
    value[path[-1]] = not old if isinstance(old, bool) else old + 1 if isinstance(old, int) else f"{old}x"


def test_a_file_that_was_only_laid_out_afresh_is_the_same_file(original, failures):
    text = json.dumps(json.loads(original), indent=2, sort_keys=True).replace("\n", "\r\n")
    assert [failures(text.encode(encoding)) for encoding in ("utf-8", "utf-8-sig", "utf-16")] == [[], [], []]


def test_any_row_that_is_changed_added_moved_or_dropped_is_named(original, failures):
    chance = random.Random(0)
    for _ in range(400):
        file = json.loads(original)
        name = chance.choice(list(NOUNS))
        rows = file[name]
        at = chance.choice([0, len(rows) - 1, chance.randrange(len(rows))])
        edit = chance.choice(["changed", "dropped", "added", "moved"] if at else ["changed", "dropped", "added"])
        if edit == "changed":
            change(rows[at], chance.choice(list(leaves(rows[at]))))
        elif edit == "dropped":
            del rows[at]
        elif edit == "moved":
            rows[at - 1], rows[at] = rows[at], rows[at - 1]
        else:
            rows.insert(at + 1, copy.deepcopy(rows[at]))
            if chance.random() < 0.5:
                change(rows[at + 1], chance.choice(list(leaves(rows[at]))))
                at += 1
        found = failures(file)
        assert len(found) == 1, (name, at, edit, found)
        assert re.match(rf"{NOUNS[name]} (\d+ or )?{at + 1} was {edit}", found[0]), (name, at, edit, found)


def test_no_value_outside_the_rows_can_be_changed_or_dropped_either(original, failures):
    frame = [path for path in leaves(json.loads(original)) if path[0] in ("format", "contents")]
    assert len(frame) == 13
    for path in frame:
        file = json.loads(original)
        change(file, path)
        assert failures(file), path
    for name in json.loads(original):
        assert failures({key: value for key, value in json.loads(original).items() if key != name}) == [
            f"The field {name!r} was dropped."
        ]
    assert failures(json.loads(original) | {"note": "approved"}) == ["The field 'note' was added."]


def test_a_field_that_is_given_twice_fails_as_readers_differ_on_which_counts(original, failures):
    assert failures(original.replace(b'"events":[', b'"events":[],"events":[', 1))
    assert failures(original.replace(b'"target":"0.8"', b'"target":"0.99","target":"0.8"', 1))


def test_no_byte_can_be_changed_or_cut_off(original, failures):
    chance = random.Random(1)
    places = [at for at in range(60, len(original)) if not original[at : at + 1].isspace()]
    for at in chance.sample(places, 200):
        flipped = bytes([original[at] ^ 1 << chance.randrange(8)])
        assert failures(original[:at] + flipped + original[at + 1 :]), at
    for at in chance.sample(places, 20):
        assert "cut short" in failures(original[:at])[0]


@pytest.mark.parametrize(("encoding", "stray"), [("utf-8", b"\x81"), ("utf-16", b"\0\xdc")])
def test_a_change_that_leaves_no_text_is_still_tampering(original, failures, encoding, stray):
    data = original.decode().encode(encoding)
    [found] = failures(data[:-100] + stray + data[-100 + len(stray) :])
    assert "changed" in found


def test_a_changed_row_is_shown_and_a_flood_of_faults_is_cut_short(original, failures):
    file = json.loads(original)
    for row in file["decisions"]:
        row[2] = "cleared"
    found = failures(file)
    assert ORDER[0] in found[0]
    assert (len(found), found[-1]) == (21, "More decision rows are at fault.")


@pytest.mark.parametrize("field", ["joint_confidence", "warnings", "reinstates"])
def test_an_event_cannot_leave_out_what_qualifies_its_claim(field):
    lines = b"".join(path.read_bytes() for path in GOLDEN.glob("certifications.v1.from-log-v*.jsonl")).splitlines()
    event = next(each for each in map(json.loads, lines) if each["data"].get(field))
    replayed = decode_event(json.dumps(event).encode())
    del event["data"][field]
    [difference] = event_differences(json.dumps(event), replayed)
    assert f"its data.{field} is null" in difference
