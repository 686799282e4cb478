import hashlib
import json
import random
import stat
from dataclasses import replace

import pytest

from stopcert.evidence.format.pseudonyms import read_key
from tests.histories import decisions
from tests.unit.evidence.cases import (
    ORDER,
    POPULATION,
    RELEVANT,
    SEED,
    drawn,
    evidence,
    listed,
    protocol,
    review,
    sample,
    saved,
    verify,
)


@pytest.fixture
def key(tmp_path):
    return tmp_path / "pseudonyms.key"


def test_the_file_holds_no_id_no_seed_and_nothing_that_guessed_ids_would_match(tmp_path, key):
    text = saved(tmp_path, evidence([sample(seed=SEED), review()]), pseudonyms=key).read_text()
    assert "DOC-" not in text
    assert SEED not in text
    assert not any(hashlib.sha256(each.encode()).hexdigest()[:12] in text for each in POPULATION)
    assert stat.S_IMODE(key.stat().st_mode) == 0o600

    def names(key):
        return {row[1] for row in json.loads(saved(tmp_path, pseudonyms=key).read_text())["decisions"]}

    assert names(key) == names(key)
    assert not names(key) & names(tmp_path / "other.key")


def test_without_the_key_the_replay_is_proved_and_the_draw_is_not(tmp_path, key):
    plain = verify(saved(tmp_path)).json
    result = verify(saved(tmp_path, pseudonyms=key), "--population", listed(tmp_path))
    assert (result.status, result.json["stop"]) == (0, plain["stop"])
    assert {"required", "replay"} <= set(result.checks("proved"))
    assert {"draw", "pseudonyms"} <= set(result.checks("on_trust"))
    assert "sample_digest" not in result.checks("proved")


@pytest.mark.parametrize("sealed_seed", [None, SEED])
def test_with_the_key_and_the_population_everything_is_proved(tmp_path, key, sealed_seed):
    contents = evidence([sample(seed=sealed_seed), review()], protocols=[protocol()], seeds=[SEED])
    path = saved(tmp_path, contents, pseudonyms=key)
    result = verify(path, "--pseudonyms", key, "--population", listed(tmp_path))
    assert result.status == 0
    assert {"draw", "sample_digest", "protocol"} <= set(result.checks("proved"))
    assert "give --population" in verify(path, "--pseudonyms", key).err


def test_the_keys_holder_sees_a_sample_that_was_swapped_behind_the_pseudonyms(tmp_path, key):
    honest = evidence([sample(), review(ORDER)])
    filed = honest.samples[0]
    other = next(each for each in ORDER if each not in drawn())
    swapped = replace(filed.sample, negative_ids=(other, *filed.sample.negative_ids[1:]))
    forged = replace(honest, samples=[replace(filed, registration=replace(filed.registration, sample=swapped))])
    path = saved(tmp_path, forged, pseudonyms=key)
    assert verify(path).status == 0
    assert verify(path, "--pseudonyms", key, "--population", listed(tmp_path)).checks("failures") == ["sample_digest"]


def test_another_key_is_bad_input(tmp_path, key):
    saved(tmp_path, pseudonyms=tmp_path / "other.key")
    assert "not the key" in verify(saved(tmp_path, pseudonyms=key), "--pseudonyms", tmp_path / "other.key").err


def test_neither_the_rows_order_nor_their_numbers_give_away_an_export_that_was_sorted_by_id(tmp_path, key):
    rows = [(each, "relevant" if each in RELEVANT else "not_relevant", 0, at) for at, each in enumerate(POPULATION)]
    path = saved(tmp_path, evidence([decisions(rows), sample()], ordered=False), pseudonyms=key)
    written = json.loads(path.read_text())["decisions"]
    assert {row[4] for row in written} == {0}
    assert [row[1] for row in written] == sorted(map(read_key(key).pseudonym, POPULATION))
    assert verify(path).status == 0


def test_renumbered_revisions_decide_as_they_did(tmp_path, key):
    chance = random.Random(3)
    codes = ["relevant"] * 4 + ["not_relevant", "cleared"]
    rows = [
        (chance.choice(drawn()), chance.choice(codes), chance.randrange(2), chance.randrange(-9, 9)) for _ in range(900)
    ]
    contents = evidence([sample(target="0.6"), decisions(rows)], force=True)
    plain, hidden = (verify(saved(tmp_path, contents, pseudonyms=each)).json for each in (None, key))
    assert (hidden["failures"], hidden["standing"]) == ([], plain["standing"])


def test_what_pseudonyms_cannot_hide_is_warned_of(tmp_path, key, caplog):
    saved(tmp_path, pseudonyms=key)
    assert "Warning" not in caplog.text
    saved(tmp_path, evidence([sample(), review(POPULATION)]), pseudonyms=key)
    assert "follow the order of their ids" in caplog.text
    again = sample(drawn(101), sample_id="s2", supersedes="s1", reason=f"{ORDER[0]} was miscoded")
    saved(tmp_path, evidence([sample(), again, review()]), pseudonyms=key)
    assert "seems to name a document" in caplog.text
