from types import SimpleNamespace

import pytest

from stopcert.cli.main import main
from stopcert.client.matters.dead_letters import Retried


@pytest.fixture
def listing(monkeypatch, capsys):
    """Of one letter whose matter could not be told until the mapping was mended."""
    letter = SimpleNamespace(topic="in", partition=0, offset=7, reason="invalid_id", matters=(), kept="whole")
    retried = Retried(letter, counted_by=(), final=True, state="readable", decisions=(("beta", "D-1", 1, 0, 7),))
    monkeypatch.setattr("stopcert.client.matters.dead_letters.retry_letters", lambda *_: [retried])

    def run(*argv):
        assert main(["dead-letters", *argv]) == 0
        return capsys.readouterr().out

    return run


def test_a_letter_that_no_standing_counts_says_whose_it_is_and_that_it_stays(listing):
    assert "they stay listed after that.\n           First at in partition 0 offset 7. Matters: beta.\n" in listing()


def test_a_mistyped_matter_gives_no_all_clear(listing):
    assert listing("--matter", "betta") == "Open, but left out by --matter or --only-reason: 1.\n"
