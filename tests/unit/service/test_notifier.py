"""The outbox, and each kind of endpoint on loopback. tests/kafka/test_notify.py runs the command."""

import base64
import email
import email.policy
import html
import json
import re
import socket
import time
from pathlib import Path

import msgspec
import pytest
from aiosmtpd.controller import Controller
from apprise.plugins.slack import NotifySlack
from markdown_it import MarkdownIt
from standardwebhooks import Webhook as Verifier
from standardwebhooks import WebhookVerificationError

from stopcert.cli.main import main
from stopcert.cli.output import in_words
from stopcert.service.notifier.messages import Messages
from stopcert.service.notifier.outbox import Envelope, Failure, Notice, Outbox
from stopcert.service.notifier.webhook import Webhook
from tests.certificates import Authority
from tests.endpoints import endpoint, status
from tests.ports import lasting_port

CERTIFIED = json.loads((Path(__file__).parents[3] / "schemas/examples/stop-certified.v1.json").read_text())
SECRET, NEXT_SECRET, OTHER_SECRET = (f"whsec_{base64.b64encode(bytes([n]) * 32).decode()}" for n in range(3))
MARKUP = "<!channel> <@U1> @here <at>ann</at> *b* _i_ `c` [x](//a.invalid) <b>&amp;\r\nBcc: eve@a.invalid"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def notice(matter="acme", sequence=1, offset=0, headers=(), **changes):
    event = CERTIFIED | {"subject": matter, "data": CERTIFIED["data"] | {"sequence": sequence}} | changes
    value = json.dumps(event).encode()
    return Notice(msgspec.json.decode(value, type=Envelope), value, headers, 0, offset)


def attempts(outbox, refused, count):
    """Gives each attempt's matter and sequence, and the wait after it, which it skips."""
    for _ in range(count):
        due = outbox.due().envelope
        outbox.settle(Failure("no") if due.subject in refused else None)
        yield due.subject, due.data.sequence, max(0, outbox.due_at - time.monotonic())
        outbox.due_at = 0


def test_a_refused_event_holds_up_its_own_matter_and_the_position_but_no_other_matter():
    outbox = Outbox()
    for offset, (matter, sequence) in enumerate([("b", 1), ("a", 1), ("a", 2), ("c", 1), ("b", 2)]):
        outbox.add(notice(matter, sequence, offset))
    tried = [each[:2] for each in attempts(outbox, {"a"}, 6)]
    assert tried == [("b", 1), ("b", 2), ("a", 1), ("c", 1), ("a", 1), ("a", 1)]
    assert outbox.first_waiting(0) == 1
    assert [each[:2] for each in attempts(outbox, (), 2)] == [("a", 1), ("a", 2)]
    assert (outbox.first_waiting(0), outbox.due()) == (None, None)


def test_a_withdrawal_is_delivered_though_a_restore_gave_it_a_used_sequence():
    outbox = Outbox()
    before = [(1, "sealed", "09:00"), (2, "certified", "10:00"), (3, "withdrawn", "11:00"), (4, "back", "12:00")]
    after = [*before[:2], (3, "withdrawn", "13:00"), (4, "back", "14:00")]
    for offset, (sequence, name, at) in enumerate(before + after + after):
        outbox.add(notice("acme", sequence, offset, id=name, time=f"2026-03-01T{at}:00Z"))
    assert [offset for _, offset in outbox.waiting] == [0, 1, 2, 3, 6, 7]


def test_the_wait_doubles_up_to_a_minute_however_many_matters_wait():
    outbox = Outbox()
    for offset, matter in enumerate("abcd"):
        outbox.add(notice(matter, offset=offset))
    waits = [wait for *_, wait in attempts(outbox, set("abcd"), 8)]
    assert waits == pytest.approx([1, 2, 4, 8, 16, 32, 60, 60], rel=0.2, abs=0.9)
    outbox.settle(Failure("busy", retry_after=600))
    assert outbox.due() is None
    assert outbox.due_at - time.monotonic() == pytest.approx(600, abs=5)


def test_the_standard_verifier_accepts_a_post_under_either_secret_and_no_other():
    sent = notice("Müller", headers=[("stopcert.keyid", b"k\r\nx-evil: 1"), ("authorization", b"x")])
    with endpoint() as server:
        assert Webhook(server.url, f"{SECRET}\n{NEXT_SECRET}")(sent) is None
    [post] = server.posts
    assert (post.body, post.headers["webhook-id"]) == (sent.value, CERTIFIED["id"])
    assert post.headers["content-type"].startswith("application/cloudevents+json")
    assert not {"stopcert-keyid", "x-evil", "authorization"} & post.headers.keys()
    for secret in SECRET, NEXT_SECRET:
        assert Verifier(secret).verify(post.body, post.headers)["subject"] == "Müller"
    for secret, body in (OTHER_SECRET, post.body), (SECRET, post.body + b" "):
        with pytest.raises(WebhookVerificationError):
            Verifier(secret).verify(body, post.headers)


def test_only_a_2xx_is_a_delivery_and_no_failure_quotes_the_address(tmp_path):
    def post_to(url):
        return Webhook(f"{url}/hunter2", SECRET)(notice())

    with endpoint(lambda post: status(200) if post.path == "/new" else status(302, location="/new")) as server:
        assert post_to(server.url) == Failure("it answered with status 302")
        server.answer = lambda _: status(429, retry_after="120")
        assert post_to(server.url) == Failure("it answered with status 429", 120)
    with endpoint(identity=Authority(tmp_path).issue("hook")) as server:
        assert post_to(server.url) == Failure("TLS failed, or its certificate is not trusted")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert post_to(f"http://127.0.0.1:{deaf.getsockname()[1]}") == Failure("it cannot be reached, or hung up")


def assert_says_the_claim_and_the_matter_as_typed(shown):
    assert "@here" not in shown
    assert shown.replace("\u200b", "").startswith(MARKUP.replace("\r\n", r"\x0d\x0a") + ": CERTIFIED")
    assert CERTIFIED["data"]["claim"] in shown


def test_slack_gets_users_text_as_text(monkeypatch):
    with endpoint() as server:
        monkeypatch.setattr(NotifySlack, "webhook_url", server.url)
        assert Messages("slack://T1/B2/hunter2", in_words)(notice(MARKUP)) is None
    [message] = [json.loads(post.body) for post in server.posts]
    [card] = message["attachments"]
    assert (message["mrkdwn"], card["title"]) == (False, "stopcert: stop certified")
    assert not {"mrkdwn_in", "link_names", "icon_url"} & {*card, *message}
    assert not set("<>") & set(card["text"])
    assert_says_the_claim_and_the_matter_as_typed(html.unescape(card["text"]))


def test_teams_gets_users_text_as_text_and_a_refusal_is_a_failure(tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(authority.file))
    with endpoint(identity=authority.issue("teams")) as server:
        url = f"workflows://127.0.0.1:{server.server_port}/flow/hunter2"
        assert Messages(url, in_words)(notice(MARKUP)) is None
        server.answer = lambda _: status(500)
        assert "refused" in Messages(url, in_words)(notice()).reason
    card = json.loads(server.posts[0].body)["attachments"][0]["content"]
    assert "entities" not in card["msteams"]
    _, body = card["body"]
    shown = re.fullmatch(r"<p>([^<]*)</p>\n", MarkdownIt().render(body["text"]))[1]
    assert_says_the_claim_and_the_matter_as_typed(html.unescape(shown))


def test_an_email_is_plain_text_with_no_header_from_users_and_an_unknown_event_is_still_told():
    letters, port = [], lasting_port()

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            letters.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.SMTP)))
            return "250 OK"

    server = Controller(Mailbox(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60)
    server.start()
    try:
        url = f"mailto://127.0.0.1:{port}?from=stopcert@example.com&to=ann@example.com"
        for each in notice(MARKUP), notice(type="stopcert.later.v9"):
            assert Messages(url, in_words)(each) is None
    finally:
        server.stop()
    (recipients, letter), (_, unknown) = letters
    assert (recipients, letter["subject"], letter["bcc"]) == (["ann@example.com"], "stopcert: stop certified", None)
    assert letter.get_content_type() == "text/plain"
    assert_says_the_claim_and_the_matter_as_typed(letter.get_content())
    assert unknown.get_content().startswith("acme: an event of type stopcert.later.v9")


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({}, "Give one endpoint"),
        ({"WEBHOOK": "http://127.0.0.1:1", "APPRISE_URL": "json://127.0.0.1:1"}, "Give one endpoint"),
        ({"WEBHOOK": "127.0.0.1/hunter2", "WEBHOOK_SECRET": SECRET}, "must be a whole address"),
        ({"WEBHOOK": "http://127.0.0.1:hunter2", "WEBHOOK_SECRET": SECRET}, "must be a whole address"),
        ({"WEBHOOK": "http://127.0.0.1:1"}, "needs a secret"),
        ({"WEBHOOK": "http://127.0.0.1:1", "WEBHOOK_SECRET": "hunter2"}, "24 bytes or more"),
        ({"APPRISE_URL": "unknown://hunter2"}, "one address that Apprise knows"),
        ({"APPRISE_URL": "json://127.0.0.1:1/hunter2 json://127.0.0.1:2"}, "one address that Apprise knows"),
    ],
)
def test_an_endpoint_that_cannot_work_is_refused_at_the_start(variables, words, monkeypatch, capsys, caplog):
    for name, value in variables.items():
        monkeypatch.setenv(f"STOPCERT_{name}", value)
    assert main(["notify", "--bootstrap=127.0.0.1:1"]) == 2
    said = capsys.readouterr().err
    assert words in said
    assert "hunter2" not in said


@pytest.mark.parametrize("flag", ["--webhook-secret", "--apprise-url"])
def test_a_secret_in_a_flag_or_a_setting_is_refused_and_not_repeated(flag, capsys, tmp_path):
    (settings := tmp_path / "s.toml").write_text(f'{flag[2:]} = "hunter2"')
    for argv in [flag, "hunter2"], [f"--settings={settings}"]:
        assert main(["notify", *argv]) == 2
        said = capsys.readouterr().err
        assert "STOPCERT_" in said
        assert f"{flag[2:]}-file" in said
        assert "hunter2" not in said
