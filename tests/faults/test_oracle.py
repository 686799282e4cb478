"""The oracle is shown a real run's topics, with one wrong answer put in at a time."""

import ast
import json
import random
import subprocess
import sys
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import pytest

from stopcert.core.entries import Decisions
from stopcert.wire.log import encode_decisions, encode_entry
from tests.faults.kinds import lag
from tests.faults.oracle.audit import AuditReplay
from tests.faults.oracle.parsing import from_log
from tests.faults.oracle.reading import Reader
from tests.faults.oracle.verdict import Oracle
from tests.faults.scene import Scene
from tests.faults.watch import Watch
from tests.faults.workload import JUST_IN_TIME, TOO_EARLY, Workload
from tests.histories import History, kinds

ORACLE = sorted(Path(__file__).with_name("oracle").glob("*.py"))
PRODUCT = {"stopcert", "faust", "aiokafka", "msgspec", "pydantic"}


@pytest.fixture(scope="module")
def run(cluster, tmp_path_factory):
    with Scene(cluster, tmp_path_factory.mktemp("run"), seed=1) as scene:
        scene.hold()
        lag.lagging_partition(scene)
        scene.send(scene.workload.burst(1000))
        scene.end_load()
        scene.settle()
    with closing(Reader(cluster.bootstrap, scene.prefix)) as reader:
        records, whole = [], False
        while not whole:
            more, whole = reader.read()
            records += more
    return records


def judge(records):
    oracle = Oracle()
    oracle.take(records)
    return {problem.kind for problem in oracle.problems()}


def matching(run, role, *texts):
    return [each for each in run if each.role == role and all(text in (each.value or b"") for text in texts)]


def edited(record, section, **changes):
    fields = json.loads(record.value)
    return record._replace(value=json.dumps(fields | {section: fields[section] | changes}).encode())


def swap(run, old, *new):
    return [record for each in run for record in (new if each is old else [each])]


def test_the_oracle_loads_neither_the_product_nor_its_decoders():
    modules = [f"tests.faults.oracle.{path.stem}" for path in ORACLE]
    script = f"import sys, {', '.join(modules)}; print(*{{name.partition('.')[0] for name in sys.modules}})"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2], text=True).split()
    assert {"confluent_kafka", "kafka"} <= set(loaded)
    assert not PRODUCT & set(loaded)


def test_the_oracle_imports_nothing_from_the_product_even_inside_a_function():
    sources = [*ORACLE, Path(__file__).parents[1] / "oracle.py"]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text()))]
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert "kafka.errors" in names
    assert not PRODUCT & {name.partition(".")[0] for name in names}


def test_a_run_with_a_lagging_partition_passes_and_has_every_kind_of_event_and_of_decisions_entry(run):
    assert judge(run) == set()
    assert judge(run + matching(run, "certifications") + matching(run, "dead-letters")) == set()
    seen = {json.loads(each.value)["type"].split(".")[1] for each in matching(run, "certifications")}
    assert matching(run, "matter-log", b'"decisions"')
    assert matching(run, "matter-log", b'"packed_decisions"')
    assert seen == {"sample-registered", "sample-refused", "stop-certified", "stop-advised", "stop-withdrawn"}


def test_it_catches_a_certificate_for_a_matter_one_positive_short(run):
    true, matter = matching(run, "certifications", b"stop-certified", b"plain")[0], b"held-one_short-0"
    assert judge([*run, true._replace(key=matter, value=true.value.replace(true.key, matter))]) == {
        "false event",
        "false certificate",
    }


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        (b"stop-certified", "stop_rank", 1),
        (b"stop-certified", "required", 1),
        (b"stop-certified", "documents_reviewed", 1),
        (b"stop-certified", "sample_digest", "sha256:00"),
        (b"stop-withdrawn", "withdrawn_id", "another"),
        (b'"reinstates"', "reinstates", "another"),
    ],
)
def test_it_catches_a_wrong_claim(run, kind, field, value):
    true = matching(run, "certifications", kind)[0]
    assert "false event" in judge(swap(run, true, edited(true, "data", **{field: value})))


def test_it_catches_advice_passed_off_as_a_certificate(run):
    true = matching(run, "certifications", b"stop-advised")[0]
    assert "false event" in judge(swap(run, true, true._replace(value=true.value.replace(b"-advised", b"-certified"))))


@pytest.mark.parametrize("kind", [b"stop-certified", b"stop-withdrawn"])
def test_it_catches_a_missing_event(run, kind):
    value = matching(run, "certifications", kind)[0].value
    assert judge([each for each in run if each.value != value]) == {"missing event"}


def test_it_catches_a_repeat_that_differs_by_one_byte(run):
    true = matching(run, "certifications", b"stop-certified")[0]
    assert judge([*run, true._replace(value=true.value + b" ")]) == {"differing repeat"}


def test_it_catches_a_wrong_count_even_if_it_is_mended_later(run):
    true = matching(run, "standings", b"held-one_short-0")[-1]
    false = edited(true, "standing", found=26)
    assert judge(swap(run, true, false, true)) == {"false standing"}
    assert judge([*run, edited(true, "standing", dead_letters=99)]) == {"wrong count"}
    assert judge([*run, false]) == {"false standing", "old standing", "wrong count"}


def test_it_catches_a_standing_rolled_back(run):
    by_matter = {}
    for row in matching(run, "standings"):
        by_matter.setdefault(row.key, []).append(row)
    assert judge(run + [rows[0] for rows in by_matter.values()]) - {"wrong count", "wrong verdict"} == {"old standing"}


@pytest.mark.parametrize("role", ["reviewed-documents", "gold-samples"])
def test_it_catches_an_input_that_is_neither_applied_nor_dead_lettered(run, role):
    first = matching(run, role)[0]
    good = (
        {"sample_id": "x", "positive_ids": ["x"]}
        if role == "gold-samples"
        else {"document_id": "x", "decision": "cleared"}
    )
    for value in (json.dumps({"matter_id": "large"} | good).encode(), b"bad"):
        assert "dropped input" in judge([*run, first._replace(offset=10**6, value=value)])


def test_it_catches_a_logged_decision_that_no_committed_input_holds(run):
    aborted = matching(run, "reviewed-documents", b"held-one_short-0", b'"p3"')
    assert judge([each for each in run if each not in aborted]) == {"invented input", "wrong count"}


def test_it_catches_a_dead_letter_that_is_altered_or_for_a_good_record(run):
    true = matching(run, "dead-letters", b"matter_id")[0]
    assert judge(swap(run, true, true._replace(value=true.value[:-1]))) == {"wrong dead letter"}
    good = matching(run, "reviewed-documents", b"not_relevant", b"held-one_short-0")[0]
    place = {"stopcert.partition": b"%d" % good.partition, "stopcert.offset": b"%d" % good.offset}
    assert judge([*run, true._replace(headers=true.headers | place)]) - {"wrong count"} == {"wrong dead letter"}


@pytest.mark.parametrize("early", TOO_EARLY)
def test_it_catches_a_decision_dated_before_1980_that_has_no_dead_letter(run, early):
    letters = matching(run, "dead-letters", early.encode())
    assert letters
    assert judge([each for each in run if each not in letters]) - {"wrong count"} == {"dropped input"}


def test_the_run_has_decisions_of_the_first_moment_of_1980_and_none_is_a_dead_letter(run):
    assert any(matching(run, "reviewed-documents", at.encode()) for at in JUST_IN_TIME)
    assert not any(matching(run, "dead-letters", at.encode()) for at in JUST_IN_TIME)


def sent_at(record, other, nanoseconds):
    """As if the input had been sent alone, this long after another one's wave began."""
    moment = b"%d" % (int(other.headers["wave"]) + nanoseconds)
    return record._replace(headers={"wave": moment, "moment": moment})


def inputs(run, story, *texts):
    """A story's decisions, in the order of sending."""
    own = matching(run, "reviewed-documents", b'"held-%s-' % story, *texts)
    return sorted(own, key=lambda each: each.headers["moment"])


# In the next tests the log and the events agree, and only the platform's own history shows what is wrong.


def test_it_catches_a_certificate_on_positives_that_the_platform_never_held_at_once(run):
    [clearing], [first, *_] = inputs(run, b"restored", b"cleared", b'"p0"'), inputs(run, b"restored")
    assert judge(swap(run, clearing, sent_at(clearing, first, -1))) == {"false certificate"}


def test_it_catches_a_certificate_from_before_its_last_find_or_its_sample_was_sent(run):
    [find, *_], [sample] = inputs(run, b"closed", b'"p0"'), matching(run, "gold-samples", b"held-closed-", b'"s1"')
    for record in (find, sample):
        assert judge(swap(run, record, sent_at(record, record, 3600 * 10**9))) == {"false certificate"}


def test_it_catches_a_withdrawal_for_a_row_that_was_deleted_and_inserted_in_one_transaction(run):
    [*_, deleted, inserted] = inputs(run, b"restored", b'"p0"')
    together = inserted._replace(headers=deleted.headers)
    assert judge(swap(run, inserted, together)) - {"wrong rank"} == {"needless withdrawal"}


def test_it_catches_a_rank_that_left_out_part_of_a_backfill(run):
    [certificate] = matching(run, "certifications", b"held-backfilled-", b"stop-certified")
    rank = json.loads(certificate.value)["data"]["stop_rank"]
    assert judge(swap(run, certificate, edited(certificate, "data", stop_rank=rank - 1))) == {
        "false event",
        "wrong rank",
    }


def test_it_catches_a_close_that_overtook_a_clearing(run):
    [close], [find, *_] = matching(run, "gold-samples", b"held-closed-", b"action"), inputs(run, b"closed", b'"p0"')
    fields = json.loads(find.value) | {"decision": "cleared"}
    clearing = sent_at(find, close, -1)._replace(offset=10**6, value=json.dumps(fields | {"revision": 2**62}).encode())
    assert judge([*run, clearing]) == {"false close"}


@pytest.mark.parametrize(("story", "state"), [(b"resaved", "reviewing"), (b"overtaken", "advised")])
def test_it_catches_a_last_verdict_that_is_not_the_platforms(run, story, state):
    true = matching(run, "standings", b"held-%s-" % story)[-1]
    assert "wrong verdict" in judge([*run, edited(true, "standing", state=state)])


def test_it_catches_a_change_that_is_never_settled_or_is_made_on_an_outdated_note(run):
    entries = matching(run, "matter-log", b"held-backfilled-", b'"settled"')
    assert entries
    for wrong in (
        [each for each in run if each not in entries],
        [edited(each, "entry", setbacks=0) if each in entries else each for each in run],
    ):
        assert {"unsettled", "false event"} <= judge(wrong)


def test_it_catches_a_certificate_while_a_loss_is_unacknowledged(run):
    [switch, *_] = matching(run, "matter-log", b"held-backfilled-", b'"switch"')
    loss = {"topic": "t", "topic_id": "i", "partition": 0, "cause": "expired", "first": 0, "last": 0}
    lost = {"kind": "input_lost", "entry": {"matter_id": "", "loss": loss}}
    # The matter inherits it, so that is one more setback.
    entries = matching(run, "matter-log", b"held-backfilled-", b'"settled"')
    wrong = swap(run, switch, switch._replace(key=b"", value=json.dumps(lost).encode()), switch)
    wrong = [
        edited(each, "entry", setbacks=json.loads(each.value)["entry"]["setbacks"] + 1) if each in entries else each
        for each in wrong
    ]
    oracle = Oracle()
    oracle.take(wrong)
    assert any(each.kind == "false event" and "held-backfilled-" in each.detail for each in oracle.problems())


def test_it_catches_a_matter_that_is_not_switched_to_settled_verdicts(run):
    switches = matching(run, "matter-log", b"held-backfilled-", b'"switch"')
    assert "missing switch" in judge([each for each in run if each not in switches])


class Reporting:
    def __init__(self, **times):
        self.times = times

    def metrics(self):
        return {"last_decision_timestamp_seconds": self.times}


@pytest.mark.parametrize("seed", range(3))
def test_its_audit_agrees_with_the_fold_through_hits_clearings_and_a_new_load(seed):
    chance, workload, history, replay = random.Random(seed), Workload(seed, ""), History(), AuditReplay("m")
    history.send([json.loads(each.value) for each in workload.population("m", 500)])
    history.code([f"a{number}" for number in range(40)])
    for size, fields in ((150, {}), (80, {"load": 2})):
        history.ask(size, **fields)
        history.code(history.settle()[-1].data.document_ids, "not_relevant")
        for _ in range(10):
            history.settle()
            history.code([f"d{chance.randrange(80)}"], chance.choice(["relevant", "not_relevant", "cleared"]))
        history.send([json.loads(each.value) for each in workload.population("m", 700)])
        history.settle()
    for entry in history.entries:
        for value in encode_decisions(entry) if isinstance(entry, Decisions) else [encode_entry(entry)]:
            for item in from_log(SimpleNamespace(value=value)):
                replay.take(item)
    assert [event.id for event in replay.events] == [event.id for event in history.events]
    assert replay.standing().items() <= asdict(history.standing).items()
    assert {"stop-certified", "stop-withdrawn"} < set(kinds(history.events))


def test_the_watch_catches_two_owners_and_a_rollback_but_not_a_handover(monkeypatch):
    monkeypatch.setattr("tests.faults.watch._AT_ONCE_SECONDS", float("inf"))
    old, new = Reporting(m=1), Reporting()
    watch = Watch([old, new])
    for old.times, new.times, problems in [
        ({"m": 1}, {}, []),
        ({}, {"m": 2}, []),
        ({"m": 2}, {"m": 2}, ["two owners"]),
        ({"m": 1}, {}, ["two owners", "rolled back"]),
    ]:
        watch.look()
        assert [problem.partition(":")[0] for problem in watch.problems] == problems
