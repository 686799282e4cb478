"""TLS, mutual TLS, SASL, OAuth and the least ACLs, for every command that connects."""

import json
import logging
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from importlib import import_module

import pytest
import requests

from stopcert import (
    Connection,
    GoldSample,
    Publisher,
    ReviewedDocument,
    StopCertified,
    Topics,
    UnavailableError,
    subscribe,
)
from stopcert.cli.main import _COMMANDS
from stopcert.cli.options import flags
from stopcert.client.admin import Admin
from stopcert.client.publish import Producer
from stopcert.client.read import read_topic
from stopcert.local.children import Worker, child
from tests.certificates import Authority
from tests.endpoints import endpoint, status
from tests.issuer import MSK, made_up_aws_account
from tests.kafka.bus import STOPCERT, command, eventually, get
from tests.kafka.secured import secured_broker
from tests.platforms import MAPPING, as_bytes, row
from tests.ports import lasting_port

POSITIVES = [f"P-{number}" for number in range(14)]
# How each account connects.
SERVICE = ("SASL", "service", "SCRAM-SHA-512")
PLATFORM = ("SASL", "platform", "PLAIN")
KEEPER = ("MUTUAL", "keeper")
SUBSCRIBER = ("CLEAR", "subscriber", "SCRAM-SHA-256")
ADMINISTRATOR = ("TLS",)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with secured_broker(tmp_path_factory.mktemp("secured")) as broker:
        yield broker


class Site:
    """One prefix on the secured broker, with a mapped input."""

    def __init__(self, secured, folder, prefix):
        self.secured, self.folder, self.topics, self.theirs = secured, folder, Topics(prefix=prefix), f"{prefix}-coding"
        self.commands = set()
        (folder / "s.toml").write_text(f'prefix = "{prefix}"\n[[input]]\ntopic = "{self.theirs}"{MAPPING}')
        self.listed = json.loads(self.run(ADMINISTRATOR, "topics", "--json"))

    def create_topics(self):
        self.secured.admin.create_topics([self.theirs], wait_for_metadata=True)
        self.run(ADMINISTRATOR, "topics", "--create", "--partitions=2")

    def run(self, who, *argv, status=0):
        result = command(*argv, "--settings=s.toml", env=self.secured.variables(*who), cwd=self.folder)
        self.commands.add(argv[0])
        assert result.returncode == status, result
        assert "hunter2" not in result.stdout + result.stderr
        return result.stdout if status < 2 else result.stderr

    @contextmanager
    def running(self, who, *argv):
        log, variables = self.folder / f"{argv[0]}.log", self.secured.variables(*who)
        self.commands.add(argv[0])
        try:
            with child(
                [*STOPCERT, *argv, "--settings=s.toml"], log, grace=5, cwd=self.folder, env=variables
            ) as process:
                yield process, log
        finally:
            print(log.read_text())
        assert "hunter2" not in log.read_text()

    @contextmanager
    def serving(self, who, *more):
        port = lasting_port()
        argv = ["serve", "--data-dir=data", f"--port={port}", "--log-level=debug", *more]
        with self.running(who, *argv) as (process, log):
            yield Worker(f"http://127.0.0.1:{port}", process, log)


def commands_that_connect():
    for name, package in _COMMANDS.items():
        parser = flags.Parser()
        import_module(f"{package}.{name.replace('-', '_')}").configure(parser)
        if any("--bootstrap" in each.flags for each in (parser, *parser.subcommands.values())):
            yield name


@pytest.mark.timeout(600)
def test_every_command_works_with_the_least_acls_and_no_right_to_create(secured, tmp_path):
    site = Site(secured, tmp_path, "least")
    secured.allow(right for right in site.listed["acls"] if not right["only_for"])
    for name, documents in ("sample.csv", POSITIVES), ("review.csv", POSITIVES[1:]):
        (tmp_path / name).write_text("document_id,relevant\n" + "".join(f"{each},1\n" for each in documents))

    # No group has been asked for yet, as on any new cluster.
    report = site.run(SERVICE, "doctor", status=1)
    assert "PROBLEM  least.matter-log is missing, and this account may not create topics." in report

    with site.serving(SERVICE) as worker:
        missing, *_ = eventually(lambda: [line for line in worker.log.read_text().splitlines() if "Missing" in line])
        # All but the mapped input, which the worker does not wait for.
        assert [topic["name"] in missing for topic in site.listed["topics"]] == [True] * 6 + [False]
        assert "this account may not create topics" in missing
        site.create_topics()
        worker.await_json("/readyz")

        assert "sealed" in site.run(KEEPER, "register", "sample.csv", "--matter=acme", "--wait=60")
        site.run(PLATFORM, "send", "review.csv", "--matter=acme")
        with closing(Producer(secured.connection(*PLATFORM))) as producer:
            producer.write(site.theirs, [("k", as_bytes(row("P-0"))), ("k", as_bytes(row("D-1", "Maybe")))])
        with site.running(SUBSCRIBER, "watch", "--json") as (_, log):
            eventually(lambda: "stop-certified" in log.read_text())
        worker.await_json("/matters/acme", lambda standing: standing["dead_letters"] == 1)
        assert "Authenticated as service" in worker.log.read_text()

        secured.allow(right for right in site.listed["acls"] if right["only_for"])
        with closing(Admin(secured.connection(*SERVICE), site.topics)) as admin:
            eventually(lambda: admin.intake_positions().get((site.theirs, 0)) == 2)
        report = site.run(SERVICE, "doctor", status=1)
        assert "has the rights of the service.\n" in report
        assert "dead letters 1." in report
        assert "Problems: 1." in report
        site.run(SERVICE, "dead-letters", "--dismiss", "--matter=acme")
        worker.await_json("/matters/acme", lambda standing: standing["dead_letters"] == 0)
        (tmp_path / "secret").write_text("whsec_" + "A" * 32)
        with endpoint() as hook:
            notify = ["notify", f"--webhook={hook.url}", "--webhook-secret-file=secret", "--port=0"]
            with site.running(SUBSCRIBER, *notify):
                eventually(lambda: any(b"stop-certified" in post.body for post in hook.posts))
        assert json.loads(site.run(SUBSCRIBER, "status", "acme", "--json"))["state"] == "certified"
        # As the page on operations lists them. `topics` does not, so that no keeper may write decisions by default.
        secured.allow(
            {"account": "keeper", "kind": kind, "name": name, "operation": operation}
            for kind, name, operation in (
                ("group", "least.intake", "Describe"),
                ("topic", site.theirs, "Describe"),
                ("topic", site.topics.reviewed_documents, "Write"),
            )
        )
        (tmp_path / "all.csv").write_text("id,relevant\n" + "".join(f"{each},1\n" for each in [*POSITIVES, "D-2"]))
        site.run(KEEPER, "export", "acme")
        assert "Corrections sent: 1." in site.run(KEEPER, "reconcile", "all.csv", "--matter=acme", "--apply")
        assert "No lost input" in site.run(KEEPER, "acknowledge", "acme")
        assert json.loads(site.run(KEEPER, "close", "acme", "--json"))["state"] == "closed"
        assert worker.await_json("/matters?all=true")[0]["matter_id"] == "acme"
        site.run(KEEPER, "audit", "load", "--population=all.csv", "--matter=audited")
        assert set(site.run(KEEPER, "audit", "request", "--matter=audited").split()) <= {*POSITIVES, "D-2"}
    assert "AuthorizationFailed" not in worker.log.read_text()

    site.run(SERVICE, "backup", "log.backup")
    site.run(ADMINISTRATOR, "restore", "log.backup", "--prefix=restored")
    assert site.commands == set(commands_that_connect())


@pytest.fixture(scope="module")
def ready(secured, tmp_path_factory):
    """With its topics and every listed ACL."""
    site = Site(secured, tmp_path_factory.mktemp("ready"), "ready")
    secured.allow(site.listed["acls"])
    site.create_topics()
    return site


@pytest.mark.parametrize("who", [("MUTUAL", "service"), ("CLEAR", "service", "PLAIN")])
def test_the_service_and_the_python_api_connect_in_the_other_ways(secured, ready, who, matter, caplog):
    caplog.set_level(logging.DEBUG)
    with ready.serving(who) as worker:
        with Publisher(secured.connection(*KEEPER), topics=ready.topics) as keeper:
            keeper.register(GoldSample(matter_id=matter, sample_id="s1", positive_ids=POSITIVES))
        with Publisher(secured.connection(*PLATFORM), topics=ready.topics) as platform:
            platform.send(
                ReviewedDocument(matter_id=matter, document_id=each, decision="relevant") for each in POSITIVES
            )
        worker.await_json(f"/matters/{matter}", lambda standing: standing["state"] == "certified")
    events = list(subscribe(secured.connection(*SUBSCRIBER), matter, topics=ready.topics, timeout=0))
    assert isinstance(events[-1], StopCertified)
    assert "sasl_plain_password" in caplog.text
    assert "hunter2" not in caplog.text


def test_posts_need_the_rights_that_topics_adds_for_them_and_no_token_is_logged(secured, tmp_path):
    site, ingest, viewer = Site(secured, tmp_path, "posts"), "hunter2-of-the-platform", "hunter2-of-a-viewer"
    secured.allow(site.listed["acls"])
    site.create_topics()
    (tmp_path / "token").write_text(ingest + "\n")
    (tmp_path / "viewers.toml").write_text(f'[[viewer]]\nname = "dana"\ntoken = "{viewer}"\nmatters = ["acme"]')
    listed = json.loads(site.run(ADMINISTRATOR, "topics", "--json", "--ingest-token-file=token"))["acls"]
    extra = [right for right in listed if right not in site.listed["acls"]]
    assert [(right["account"], right["operation"], right["name"]) for right in extra] == [
        ("service", "Write", name) for name in (site.topics.reviewed_documents, site.theirs)
    ]
    bodies = {
        "/decisions": [{"matter_id": name, "document_id": "D-1", "decision": "relevant"} for name in ("zeta", "acme")],
        f"/inputs/{site.theirs}": row("D-2"),
    }
    with site.serving(SERVICE, "--ingest-token-file=token", "--viewers-file=viewers.toml") as worker:

        def post(path):
            return requests.post(worker.url + path, json=bodies[path], headers={"Authorization": f"Bearer {ingest}"})

        def reviewed():
            answer = requests.get(worker.url + "/matters", auth=("dana", viewer))
            return answer.ok and {each["matter_id"]: each["documents_reviewed"] for each in answer.json()}

        worker.await_json("/readyz")
        for path in bodies:
            refused = eventually(lambda path=path: post(path), lambda answer: "did not confirm" not in answer.text)
            assert (refused.status_code, "TopicAuthorizationFailed" in refused.text) == (503, True)
        secured.allow(extra)
        for path in bodies:
            eventually(lambda path=path: post(path).status_code == 202)
        eventually(reviewed, lambda counts: counts == {"acme": 2})
        assert get(worker, "/metrics")[0] == 401
        # A token that was read with its file's line ending.
        with socket.create_connection(("127.0.0.1", int(worker.url.rpartition(":")[2]))) as client:
            client.sendall(f"GET / HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {viewer}\r\r\n\r\n".encode())
            assert b" 400 " in client.recv(100)


def test_a_worker_outlasts_its_tokens_and_an_outage_of_their_issuer(secured, ready, matter, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    issuer, keeper = secured.issuer, secured.connection("OAUTH", "keeper", sasl_oauth_extensions={"pool": "p-1"})
    with Publisher(keeper, topics=ready.topics) as publisher:
        publisher.register(GoldSample(matter_id=matter, sample_id="s1", positive_ids=POSITIVES))
    issuer.expiries.clear()
    monkeypatch.setattr(issuer, "seconds", 6)

    def find(documents):
        with Publisher(secured.connection(*PLATFORM), topics=ready.topics) as platform:
            platform.send(ReviewedDocument(matter_id=matter, document_id=d, decision="relevant") for d in documents)

    with ready.serving(("OAUTH", "service")) as worker:
        find(POSITIVES[:1])
        worker.await_json(f"/matters/{matter}", lambda standing: standing["found"] == 1)
        with monkeypatch.context() as outage:
            outage.setattr(issuer, "answer", lambda _: status(503))
            # The broker has then ended every connection of every client.
            eventually(lambda: time.time() > max(issuer.expiries) + 1 and get(worker, "/readyz")[0] == 503)
            assert "The OAuth issuer gave no token to the client 'service' (status 503)" in worker.log.read_text()
            issuer.seconds = 3600
        find(POSITIVES[1:])
        worker.await_json(f"/matters/{matter}", lambda standing: standing["state"] == "certified")
        assert "Authenticated via OAUTHBEARER" in worker.log.read_text()
    assert isinstance(list(subscribe(keeper, matter, topics=ready.topics, timeout=0))[-1], StopCertified)
    # Every JWT starts so.
    assert "eyJhbGci" not in caplog.text + worker.log.read_text()
    assert "hunter2" not in caplog.text


def test_the_platform_can_neither_read_the_sample_nor_write_a_certificate(secured, ready):
    platform, topics = secured.connection(*PLATFORM), ready.topics
    for name in topics.gold_samples, topics.matter_log:
        with pytest.raises(UnavailableError, match=f"no rights on {name}"):
            list(read_topic(platform, name, wait=0))
    for name in topics.certifications, topics.gold_samples, topics.matter_log:
        with closing(Producer(platform)) as producer, pytest.raises(UnavailableError, match="lacks a right"):
            producer.write(name, [("acme", b"{}")])
    with pytest.raises(UnavailableError, match=f"no rights on {topics.certifications}"):
        next(subscribe(platform, topics=topics))


def test_doctor_names_a_right_that_is_lacking_or_harmful(secured, ready):
    assert "No problems." in ready.run(PLATFORM, "doctor", "--account=platform")
    report = ready.run(KEEPER, "doctor", status=1)
    assert "lacks Write on the topic ready.matter-log." in report
    assert "lacks Read on the group ready.intake." in report
    report = ready.run(KEEPER, "doctor", "--account=subscriber", status=1)
    assert "With Read on ready.matter-log, the subscriber could see the sample." in report


def test_each_way_to_fail_to_connect_has_its_own_message(secured, tmp_path, monkeypatch):
    made_up_aws_account(monkeypatch, tmp_path)
    stranger = Authority(tmp_path, "stranger")
    certificate, key = stranger.issue("keeper")
    mutual, plain, sasl = (secured.addresses[name] for name in ("MUTUAL", "PLAINTEXT", "SASL"))
    cases = [
        (secured.connection(*SERVICE, sasl_password="hunter2-wrong"), "refused the user 'service' with SCRAM-SHA-512"),
        (secured.connection(*PLATFORM, sasl_password="hunter2-wrong"), "refused the user 'platform' with PLAIN"),
        (secured.connection("TLS", ssl_ca_file=stranger.file), "certificate is not trusted"),
        (Connection(secured.addresses["TLS"].replace("127.0.0.1", "localhost"), **secured.settings("TLS")), "mismatch"),
        (Connection(mutual, **secured.settings("TLS")), "refused this client's certificate, or wants one"),
        (secured.connection(*KEEPER, ssl_cert_file=certificate, ssl_key_file=key), "refused this client's certificate"),
        (Connection(plain, **secured.settings("TLS")), "this listener uses TLS"),
        (Connection(sasl, **secured.settings("TLS")), "this listener takes SSL"),
        (secured.connection("SASL", "service", "SCRAM-SHA-256"), "--sasl-mechanism"),
        (sasl, "this listener takes PLAINTEXT"),
        (secured.connection("OAUTH", "service", sasl_password="hunter2-wrong"), "(status 401, invalid_client)"),
        (secured.connection("OAUTH", "service", sasl_oauth_ca_file=stranger.file), "no token: TLS failed"),
        (secured.connection("OAUTH", "service", sasl_oauth_scope="other"), "refused the token. Check its scope"),
        (
            Connection(secured.addresses["OAUTH"], ssl_ca_file=secured.authority.file, **MSK),
            "refused the token. Check the IAM policy",
        ),
    ]

    def message(connection):
        with pytest.raises(UnavailableError) as caught, closing(Admin(connection, Topics())):
            pass
        return str(caught.value)

    # Most of them wait out a timeout.
    with ThreadPoolExecutor(len(cases)) as pool:
        for text, (_, words) in zip(pool.map(message, [case[0] for case in cases]), cases, strict=True):
            assert words in text
            assert "hunter2" not in text
