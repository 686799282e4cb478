"""Who sees which matters, with the settings as `serve` reads them."""

import re
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from stopcert import BadInputError, Topics
from stopcert.cli.commands.cluster import serve as command
from stopcert.cli.options.flags import Parser
from stopcert.service.metrics import Metrics
from stopcert.service.settings import Settings
from stopcert.service.web import build_routes
from stopcert.service.worker import serve
from stopcert.wire.standing_row import decode_row
from tests.routes import OPENAPI, serving
from tests.rows import LOG, board_of, reviewed, row

DANA, ADMIN, SCRAPER, PLATFORM = (f"hunter2:of-the-{name}" for name in ("viewer", "admin", "scraper", "platform"))
FILES = {
    "viewers": f"""
[[viewer]]
name = "dana@example.com"
token = "{DANA}"
matters = ["acme", "a*", 1017]
prefixes = ["acme-"]

[[viewer]]
name = "admin"
token = "{ADMIN}"
all = true

[[viewer]]
name = "zoë"
matters = ["zeta"]
""",
    "metrics-token": f"hunter2:of-last-year\r\n{SCRAPER}\r\n",
    "ingest-token": PLATFORM,
}
HERS = {"1017": reviewed(1), "acme": reviewed(5), "acme-pricing": reviewed(28)}
OTHERS = {"ACME": reviewed(2), "acme2": reviewed(28), "zeta": reviewed(0, sample=False)}
PROXY = ["--proxy-header=X-User", "--proxy-address=::1", "--proxy-address=127.0.0.0/8"]
GUARDED = [
    path.replace("{id}", "acme")
    for path, methods in OPENAPI["paths"].items()
    if "get" in methods and path not in ("/healthz", "/readyz")
]


@pytest.fixture
def read(tmp_path):
    def access(files=FILES, *argv):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        command.configure(parser := Parser())
        named = [f"--{name}-file={tmp_path / name}" for name in files]
        return command.read_access(parser.parse_args(["--data-dir=unused", *named, *argv]))

    return access


@contextmanager
def worker(access, histories=HERS | OTHERS, owns=True):
    rows, board = {name: row(history, name) for name, history in histories.items()}, board_of(histories)
    ledger = SimpleNamespace(
        log=LOG,
        owns=lambda _: owns,
        row=lambda name: decode_row(rows[name]) if name in rows else None,
        encoded_rows=lambda: list(rows.values()) * owns,
    )
    with serving(build_routes(lambda: ledger, lambda: board, Metrics(ledger.encoded_rows), access)) as client:
        yield client


def ids(answer):
    return [standing["matter_id"] for standing in answer.json()]


@pytest.mark.parametrize("owns", [True, False])
def test_a_viewer_gets_the_answers_of_a_worker_that_has_no_other_matter(read, owns):
    paths = ["/", "/?q=acme", "/?q=zeta", "/?state=certified", "/?page=2", "/matters", "/matters?all=true"]
    paths += [start + name for start in ("/matters/", "/?matter=") for name in [*HERS, *OTHERS, "missing"]]
    with worker(read(), owns=owns) as whole, worker(read({}), HERS, owns) as alone:
        for path in paths:
            got, wanted = whole.get(path, DANA), alone.get(path)
            assert (got.status_code, got.text) == (wanted.status_code, wanted.text), path
            assert got.headers["Cache-Control"] == "no-store"
        assert ids(whole.get("/matters?all=true", DANA)) == list(HERS)
        assert ids(whole.get("/matters?all=true", ADMIN)) == sorted(HERS | OTHERS)


def test_every_route_but_the_health_checks_needs_a_viewers_token(read):
    wrong = ["", "Bearer", f"Bearer {DANA[:-1]}", f"Bearer {PLATFORM}", DANA, f"Basic {DANA}", "Basic é", "Basic Og=="]
    with worker(read()) as client:
        for path in GUARDED:
            for header in wrong:
                answer = client.get(path, headers={"Authorization": header})
                assert (answer.status_code, "hunter2" in answer.text) == (401, False)
            assert client.session.head(client.url + path).status_code == 401
            assert client.get(path, auth=("anyone", ADMIN)).status_code == 200
        assert client.get("/matters", SCRAPER).status_code == 401
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]


@pytest.mark.parametrize(
    ("files", "statuses"),
    [
        ([], [200, 200, 200, 200]),
        (["ingest-token"], [200, 200, 200, 200]),
        (["metrics-token"], [401, 200, 401, 401]),
        (["viewers"], [401, 401, 403, 200]),
        (["viewers", "metrics-token"], [401, 200, 403, 200]),
    ],
)
def test_metrics_are_for_their_own_token_and_for_a_viewer_of_every_matter(read, files, statuses):
    with worker(read({name: FILES[name] for name in files})) as client:
        answers = [client.get("/metrics", token) for token in (None, SCRAPER, DANA, ADMIN)]
    assert [answer.status_code for answer in answers] == statuses
    assert ["zeta" in answer.text for answer in answers] == [status == 200 for status in statuses]


def test_a_proxys_header_names_the_viewer(read):
    with worker(read(FILES, *PROXY)) as client:
        assert ids(client.get("/matters", "the-proxys-own", headers={"x-user": "zoë".encode()})) == ["zeta"]
        assert client.get("/matters", ADMIN, headers={"X-User": "stranger"}).status_code == 403
        assert client.get("/matters", headers={"X-User": ""}).status_code == 401
        assert ids(client.get("/matters", DANA)) == list(HERS)
        twice = HTTPConnection("127.0.0.1", client.port)
        twice.putrequest("GET", "/matters")
        for name in "admin", "dana@example.com":
            twice.putheader("X-User", name)
        twice.endheaders()
        assert twice.getresponse().status == 403


@pytest.mark.parametrize("argv", [[], ["--proxy-header=X-User", "--proxy-address=127.0.0.2"]])
def test_the_header_counts_for_nothing_from_any_other_address(read, argv):
    claims = {"X-User": "admin", "X-Forwarded-For": "127.0.0.2", "Forwarded": "for=127.0.0.2"}
    with worker(read(FILES, *argv)) as client:
        assert client.get("/matters", headers=claims).status_code == 401
        assert ids(client.get("/matters", DANA, headers=claims)) == list(HERS)


def test_a_browser_is_asked_for_the_token_and_keeps_using_it(read, page):
    with worker(read()) as client:
        context = page.context.browser.new_context(http_credentials={"username": "dana", "password": DANA})
        signed_in = context.new_page()
        with signed_in.expect_response(lambda answer: answer.request.resource_type == "fetch", timeout=60_000) as again:
            signed_in.goto(client.url)
        assert again.value.status == 200
        expect(signed_in.locator("body")).to_contain_text("acme-pricing")
        assert "zeta" not in signed_in.content()
        context.close()


def viewer(*lines):
    return {"viewers": "\n".join(["[[viewer]]", 'name = "a"', *lines])}


@pytest.mark.parametrize(
    ("files", "argv", "words"),
    [
        ({"metrics-token": "\n"}, [], "Each token of --metrics-token-file must be 16 to"),
        ({"ingest-token": "hunter2"}, [], "Each token of --ingest-token-file must be 16 to"),
        ({}, [f"--ingest-token-file={PLATFORM}"], "Cannot read the file that --ingest-token-file names"),
        ({}, [f"--ingest-token={PLATFORM}"], "--ingest-token would show in the process list"),
        (FILES | {"ingest-token": DANA}, [], "A token is given twice"),
        ({"viewers": ""}, [], "must hold a [[viewer]] table"),
        ({"viewers": "[hunter2]\n[hunter2]"}, [], "is not valid TOML (at line 2, column 9)."),
        (viewer('token = "hunter2"'), [], "viewer 1: token must be 16 to"),
        (viewer('matters = "hunter2"'), [], "viewer 1: matters must be a valid list"),
        (viewer('prefixes = [""]'), [], "viewer 1: prefixes[0] is empty"),
        (viewer('matter = ["acme"]'), [], "viewer 1: A field is not known. Is it matters?"),
        (viewer('all = "no"'), [], "viewer 1: all must be a valid boolean"),
        (viewer("all = true", 'matters = ["acme"]'), [], "viewer 1: give either"),
        (viewer("[[viewer]]", 'name = "a"'), [], "viewer 2: an earlier viewer has the same name"),
        ({}, PROXY, "--proxy-header needs --viewers-file"),
        (FILES, PROXY[:1], "Give both --proxy-header and --proxy-address"),
        (FILES, [*PROXY, "--proxy-header=X-User:"], "a header's name alone"),
        (FILES, [*PROXY, "--proxy-address=proxy"], "'proxy' is not an IP address"),
        (FILES, [*PROXY, "--proxy-address=0.0.0.0/0"], "would let anyone name any viewer"),
    ],
)
def test_a_bad_setting_is_refused_by_its_place_and_no_token_is_shown(read, files, argv, words):
    with pytest.raises(BadInputError, match=re.escape(words)) as caught:
        read(files, *argv)
    assert "hunter2" not in str(caught.value)


def test_a_token_can_come_from_its_variable(read, monkeypatch):
    monkeypatch.setenv("STOPCERT_METRICS_TOKEN", SCRAPER)
    with worker(read({})) as client:
        assert [client.get("/metrics", token).status_code for token in (None, SCRAPER)] == [401, 200]


@pytest.mark.parametrize(
    ("host", "files", "warns"),
    [
        *((host, [], False) for host in ("127.0.0.1", "127.1.2.3", "::1", "localhost")),
        *((host, [], True) for host in ("0.0.0.0", "::", "", "192.0.2.7", "review.example.com")),
        ("0.0.0.0", ["metrics-token", "ingest-token"], True),
        ("0.0.0.0", ["viewers"], False),
    ],
)
def test_serve_warns_where_other_machines_would_see_every_matter(read, caplog, host, files, warns):
    access = read({name: FILES[name] for name in files})
    # The bad address ends it before it listens.
    with caplog.at_level("WARNING", "stopcert"), pytest.raises(BadInputError, match="bootstrap address"):
        serve(Settings("no port", Path(), host, 0, Topics(), 1, access=access))
    assert ("with no sign-in. Set --viewers-file." in caplog.text) == warns
