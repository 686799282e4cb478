"""No term is lost between its flag or its registration and anything that is stored or sent.

The cases are made from the fields of `Terms`, so a new term is tested with no change here.
"""

import json
from dataclasses import fields, replace
from decimal import Decimal
from typing import get_args

import pytest

from stopcert.core.sample import sample_digest
from stopcert.core.terms import TERMS, Terms
from stopcert.evidence.format.codec import decode
from stopcert.evidence.format.protocol import read_protocol
from stopcert.wire.certifications import decode_event
from stopcert.wire.log import decode_entry, encode_entry
from stopcert.wire.records import to_json
from stopcert.wire.samples import GoldSample, decode_request
from stopcert.wire.standing_row import decode_row, encode_row, row_of
from tests.histories import POSITIVES, History, kinds
from tests.unit.evidence.cases import ORDER, RELEVANT, SEED, drawn, listed, run, verify


def unusual(term):
    if choices := get_args(term.kind):
        return next(each for each in choices if each != term.default)
    return {Decimal: Decimal("0.75"), int: 200}[term.kind]


@pytest.fixture(params=[field.name for field in fields(Terms)])
def chosen(request):
    [term] = [each for each in TERMS if each.name == request.param]
    return {term.name: unusual(term)}


def test_a_registered_term_reaches_the_log_the_digest_every_event_and_the_row(chosen):
    terms = Terms(**chosen)
    sample = GoldSample(
        matter_id="m", sample_id="s1", positive_ids=POSITIVES, sample_size=100, population_size=400, **chosen
    )
    entry = decode_entry(encode_entry(decode_request(to_json(sample), 0)))
    assert entry.sample.protocol == terms
    assert entry.digest != sample_digest(replace(entry.sample, protocol=Terms()))

    history = History()
    history.fold(entry)
    history.fold(replace(entry, sample_id="s2"))
    for decision in ("relevant", "cleared", "relevant"):
        history.code(POSITIVES, decision)
    assert len(set(kinds(history.events))) == 5
    assert {Terms.of(decode_event(to_json(event)).data) for event in history.events} == {terms}
    assert Terms.of(decode_row(encode_row(row_of(history.matter, "log", 0))).terms) == terms


def test_a_terms_flag_reaches_the_protocol_the_verdict_and_the_evidence(chosen, tmp_path):
    [(name, value)] = chosen.items()
    protocol, evidence = tmp_path / "s.protocol.json", tmp_path / "evidence.json"
    flag = ("--" + name.replace("_", "-"), value)
    assert (
        run("sample", listed(tmp_path), "--size", 100, "--seed", SEED, "--out", tmp_path / "s.csv", *flag).status == 0
    )
    assert Terms.of(read_protocol(protocol)) == Terms(**chosen)

    for file, ids in (("s.csv", drawn()), ("review.csv", ORDER)):
        rows = "".join(f"{each},{int(each in RELEVANT)}\n" for each in ids)
        (tmp_path / file).write_text(f"document_id,relevant\n{rows}")
    files = ("--sample", tmp_path / "s.csv", "--decisions", tmp_path / "review.csv", "--protocol", protocol)
    checked = run("check", *files, "--evidence", evidence, "--json")
    assert json.loads(checked.out, parse_float=Decimal)[name] == value

    [filed] = decode(evidence.read_bytes())[0].samples
    assert filed.sample.protocol == Terms.of(filed.protocol) == Terms(**chosen)
    assert verify(evidence, "--protocol", protocol).status == 0
