"""Control characters in a matter's id reach no output raw."""

import asyncio
import json
import re
import unicodedata
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from stopcert.cli.output import printable
from stopcert.core.escapes import escaped, escaped_json
from stopcert.service.metrics import Metrics
from tests.rows import reviewed, row
from tests.unit.evidence.cases import ORDER, RELEVANT, drawn, evidence, review, run, sample, saved

HOSTILE = "é\x1b[2J\r\x00\x7f\x85\x9b\u2028\u2029\u202e\u2066\u200f\u061cz"
SHOWN = r"é\x1b[2J\x0d\x00\x7f\x85\x9b\u2028\u2029\u202e\u2066\u200f\u061cz"
TEXTS = st.lists(st.sampled_from([*HOSTILE, "\\", "x", "u", "1b", "5c", "202e", '"', "\n"])).map("".join)


def controls(text):
    return {char for char in text if unicodedata.category(char) in ("Cc", "Cf", "Zl", "Zp")} - {"\n"}


@given(TEXTS)
def test_an_escaped_text_has_no_controls_and_can_be_read_back(text):
    shown = escaped(text)
    assert shown.isprintable()
    assert re.sub(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4})", lambda found: chr(int(found[1][1:], 16)), shown) == text


@given(TEXTS)
def test_escaped_json_decodes_to_the_same_text(text):
    line = escaped_json(json.dumps({text: text}, ensure_ascii=False).encode())
    assert (line.isprintable(), json.loads(line)) == (True, {text: text})


def test_ordinary_ids_stay_as_they_are():
    for text in (r"ACME\new\users\x", "Müller\u00a0v. 東京\u3000", "Auf\u200clage"):
        assert escaped(text) == text


def test_metrics_keep_an_id_apart_from_one_that_spells_its_escapes():
    rows = [row(reviewed(1), HOSTILE), row(reviewed(1), SHOWN)]
    text = asyncio.run(Metrics(lambda: rows).expose())[0].decode()
    assert not controls(text)
    assert len(set(re.findall(r"stopcert_certified\{.*\}", text))) == 2


def test_the_report_and_verify_spell_them_out(tmp_path):
    entries = [replace(entry, matter_id=HOSTILE) for entry in (sample(sample_id=HOSTILE), review())]
    path = saved(tmp_path, evidence(entries))
    assert run("report", path, "--out", tmp_path / "r.html").status == 0
    page = (tmp_path / "r.html").read_bytes().decode()
    assert (controls(page), f'<bdi id="matter">{SHOWN}</bdi>' in page) == (set(), True)
    assert not controls(run("verify", path).out)
    as_json = run("verify", path, "--json")
    assert (controls(as_json.out), as_json.json["standing"]["matter_id"]) == (set(), HOSTILE)


def test_check_gives_the_same_id_in_json_with_no_control_raw(tmp_path):
    for name, ids in (("s.csv", drawn()), ("r.csv", ORDER)):
        (tmp_path / name).write_text("id,relevant\n" + "".join(f"{each},{int(each in RELEVANT)}\n" for each in ids))
    files = ("--sample", tmp_path / "s.csv", "--decisions", tmp_path / "r.csv")
    result = run("check", *files, "--matter", HOSTILE, "--json")
    assert (controls(result.out + result.err), result.json["matter_id"]) == (set(), HOSTILE)


def test_the_spaces_and_joiners_in_a_name_show_as_typed():
    assert printable("a\xa0b\u3000c\u200cd\u202e\x1b") == "a\xa0b\u3000c\u200cd\\u202e\\x1b"
