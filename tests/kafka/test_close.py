import json

from stopcert.cli.main import main
from stopcert.client.publish import Publisher
from tests.histories import POSITIVES, kinds
from tests.kafka.bus import eventually


def close(bus, capsys, *argv):
    status = main(["close", *argv, "--bootstrap", bus.bootstrap, "--prefix", bus.prefix])
    return status, "".join(capsys.readouterr())


def certify(bus, matter):
    bus.register(matter, POSITIVES)
    bus.code(matter, POSITIVES[:28])
    return bus.standing(matter, state="certified")


def test_a_closed_matter_keeps_its_certificate_and_nothing_reopens_it(live, matter, capsys):
    certified = certify(live, matter)
    certificate = live.events(matter)[-1]
    assert close(live, capsys, matter) == (0, f"{matter}: closed. It keeps certificate {certificate['id']}.\n")
    eventually(lambda: live.metric("stopcert_certified", matter=matter) is None)

    # Intake learns of a close from the standings, as the page does.
    eventually(lambda: certified | {"state": "closed"} in live.worker.await_json("/matters?all=true"))
    ignored = live.metric("stopcert_ignored_decisions_total")
    live.code(matter, [*POSITIVES, f"{matter}-purged"], "cleared")
    eventually(lambda: live.metric("stopcert_ignored_decisions_total") == ignored + len(POSITIVES) + 1)
    assert f"{matter}-purged" not in repr(live.records("matter-log"))
    live.register(matter, POSITIVES, "s2", supersedes="s1", reason="More.")
    events = eventually(lambda: live.events(matter), lambda events: len(events) > 2)
    assert kinds(events) == ["sample-registered", "stop-certified", "sample-refused"]
    status, printed = close(live, capsys, matter, "--json")
    assert (status, json.loads(printed)) == (0, certified | {"state": "closed"})


def test_a_matter_with_no_certificate_takes_force_and_an_unknown_one_is_refused(live, matter, capsys, monkeypatch):
    status, message = close(live, capsys, matter, "--force")
    assert (status, "seen no matter" in message) == (2, True)
    live.code(matter, ["a"])
    live.standing(matter, documents_reviewed=1)
    monkeypatch.setenv("STOPCERT_FORCE", "1")
    status, message = close(live, capsys, matter)
    assert (status, "add --force" in message) == (2, True)
    assert close(live, capsys, matter, "--force") == (0, f"{matter}: closed, with no certificate.\n")


def test_a_dead_letter_holds_up_a_close(live, matter, capsys):
    certify(live, matter)
    [place] = live.produce("reviewed-documents", live.decisions(matter, ["p0"], "Maybe"))
    eventually(lambda: (live.topic("reviewed-documents"), *place) in live.dead_letters())
    live.standing(matter, dead_letters=1)
    status, message = close(live, capsys, matter)
    assert (status, "dead letters (1)" in message) == (2, True)
    assert close(live, capsys, matter, "--force")[1].startswith(f"{matter}: closed. It keeps certificate")
    main(["dead-letters", "--json", "--matter", matter, "--bootstrap", live.bootstrap, "--prefix", live.prefix])
    assert json.loads(capsys.readouterr().out)["state"] == "settled"


def test_an_overturn_that_gets_in_before_the_close_keeps_the_matter_open(live, matter, capsys, monkeypatch):
    certify(live, matter)
    publish = Publisher.close_matter

    def overturned_first(*request):
        live.code(matter, ["p0"], "cleared")
        live.standing(matter, state="reviewing")
        publish(*request)

    monkeypatch.setattr(Publisher, "close_matter", overturned_first)
    status, message = close(live, capsys, matter)
    assert (status, "stays open" in message) == (1, True)
    # This follows the close on the samples topic, so its answer shows that the close has been read.
    live.register(matter, POSITIVES, "s2")
    refusal = eventually(lambda: live.events(matter), lambda events: len(events) > 3)[-1]
    assert (refusal["data"]["cause"], refusal["data"]["state"]) == ("already_sealed", "reviewing")
