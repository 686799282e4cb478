import json
import re
import subprocess
from pathlib import Path

import pytest

from stopcert.cli.commands.cluster import serve
from stopcert.cli.commands.matters import send
from stopcert.cli.main import main
from stopcert.cli.options import file_flags, flags
from stopcert.core.errors import BadInputError
from tests.platforms import MAPPING

DOCS = Path(__file__).parents[3] / "docs/engineers"
SEND = ("send", "review.csv", "--matter=m")


@pytest.fixture
def parsed(tmp_path, monkeypatch):
    """The arguments that `serve`, or another command, would run with."""

    def parse(text, *argv, command=("serve",), encoding="utf-8", **variables):
        (tmp_path / "s.toml").write_text(text, encoding)
        for name, value in {"SETTINGS": str(tmp_path / "s.toml"), **variables}.items():
            monkeypatch.setenv(f"STOPCERT_{name}", value)
        seen = []
        for module in (serve, send):
            monkeypatch.setattr(module, "run", lambda args: seen.append(args) or 0)
        monkeypatch.setattr("os._exit", lambda code: None)
        main([*command, *argv])
        return seen[0]

    return parse


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_flag_overrides_a_variable_which_overrides_the_file(parsed, tmp_path, encoding):
    text = 'bootstrap = ["a:1", "b:2"]\r\ndata_dir = "données"\nport = 1\nprefix = "file"\nhost = "file"\nwait = 3'
    args = parsed(text, "--host=flag", encoding=encoding, HOST="variable", PREFIX="variable")
    assert (args.host, args.prefix, args.port, args.bootstrap) == ("flag", "variable", 1, "a:1,b:2")
    assert args.data_dir == tmp_path / "données"


@pytest.mark.parametrize("variable", [[], ["Set=QC", "Set=QC 2"]])
@pytest.mark.parametrize("flag", [[], ["Set=Pilot"]])
@pytest.mark.parametrize("file", ["Batch=Gold", ["Batch=Gold", "Batch=Gold 2"]])
def test_sample_marks_from_the_file_the_variable_and_the_flag_add_up(parsed, file, variable, flag):
    argv = [f"--sample-coding={mark}" for mark in flag]
    args = parsed(f"sample-coding = {json.dumps(file)}", *argv, command=SEND, SAMPLE_CODING=";".join(variable))
    marks = ["=".join(mark) for mark in file_flags.read_options(args).sample_marks]
    assert marks == ([file] if isinstance(file, str) else file) + variable + flag


def test_codes_add_up_and_of_two_meanings_the_flag_wins_and_then_the_variable(parsed):
    text = 'code = ["A=relevant", "B=relevant", "C=relevant"]'
    args = parsed(text, "--code=C=undecided", command=SEND, CODE="B=cleared;C=cleared")
    assert file_flags.read_options(args).codes == {"A": "relevant", "B": "cleared", "C": "undecided"}


def test_a_flag_that_names_columns_replaces_those_of_the_file(parsed):
    args = parsed('code-column = ["A", "B"]', "--code-column=C", command=SEND)
    assert file_flags.read_options(args).code_columns == ("C",)


def test_a_password_comes_from_a_file_or_its_variable(parsed, tmp_path):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf from a file \r\n")
    text = 'data-dir = "d"\nsasl-mechanism = "PLAIN"\nsasl-username = "ann"\nsasl-password-file = "password"'
    assert flags.cluster(parsed(text)).sasl_password == " from a file "
    assert flags.cluster(parsed(text, SASL_PASSWORD="variable")).sasl_password == "variable"
    assert flags.cluster(parsed(text, "--sasl-password-file", str(tmp_path / "password"))).sasl_password != "variable"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("password", ["x", "hunter2", "Größe-é1"])
def test_a_password_file_may_be_in_any_usual_encoding(tmp_path, encoding, password):
    (tmp_path / "password").write_text(f"{password}\n", encoding)
    assert flags.secret("--sasl-password", tmp_path / "password") == password


def test_a_password_that_is_not_text_is_refused_without_being_quoted(tmp_path, monkeypatch):
    (tmp_path / "hunter2").write_bytes(b"\xef\xbb\xbfhunter2\x81")
    with pytest.raises(BadInputError) as refused:
        flags.secret("--sasl-password", tmp_path / "hunter2")
    assert str(refused.value) == "Cannot read the file that --sasl-password-file names: it is not a short text."
    monkeypatch.setenv("STOPCERT_SASL_PASSWORD", "hunter2\udc81")
    with pytest.raises(BadInputError) as refused:
        flags.secret("--sasl-password", None)
    assert str(refused.value) == "STOPCERT_SASL_PASSWORD is not UTF-8."


@pytest.mark.parametrize(
    ("text", "argv", "message"),
    [
        ('boostrap = "a:1"', [], "s.toml: boostrap is not a setting. Is it bootstrap?"),
        ('[kafka]\nbootstrap = "a:1"', [], "The keys are the flags' names"),
        ('sasl.password = "hunter2"', [], "such as sasl-mechanism"),
        ('ssl-ca-file = "a\\u0000"', ["--create"], "ssl-ca-file: must not hold a null character"),
        pytest.param("partitions = " + "9" * 5000, [], "too long", id="long"),
        pytest.param("prefix = " + "[" * 2000, [], "too deep", id="deep"),
        ("[[inputs]]", [], "Is it input?"),
        ('[input]\ntopic = "t"', [], "two brackets"),
        (f'[[input]]\ntopic = "t"{MAPPING}' * 2, [], "input 2: t is listed twice"),
        ('[[input]]\ntopic = "t"\nmatter = "m"', [], "input 1: document-field is missing"),
        ('[[input]]\n[[input.mapping]]\nsample-coding = "A=B"', [], "sample-coding goes above the first [[input]]"),
        ("partitions = 0", [], "s.toml: partitions: '0' is not a whole number"),
        ('json = "yes"', [], "must be true or false"),
        ("prefix = true", [], "must be text or a number"),
        ("\nprefix = hunter2", [], "line 2"),
        ('sasl-password = "hunter2"', [], "is a secret. Put it in STOPCERT_SASL_PASSWORD"),
        ("", ["--sasl-password", "hunter2"], "would show in the process list"),
        ("", ["--ssl-key-password=hunter2"], "STOPCERT_SSL_KEY_PASSWORD"),
        ("", ["--create", "--sasl-password-file", "hunter2"], "--sasl-password-file names: No such file"),
        ("", ["--create", "--bootstrap", "ann:hunter2@127.0.0.1:1"], "HOST:PORT alone"),
        ("", ["--settings", "absent.toml"], "Cannot read absent.toml: No such file"),
    ],
)
def test_bad_settings_are_one_line_with_no_secret(tmp_path, capsys, text, argv, message):
    (tmp_path / "s.toml").write_text(text)
    assert main(["topics", "--settings", str(tmp_path / "s.toml"), *argv]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert "hunter2" not in line


def test_the_script_makes_what_the_json_lists(tmp_path, capsys):
    main(["topics", "--json"])
    listed = json.loads(capsys.readouterr().out)
    main(["topics", "--script"])
    # The shell prints each call in place of running it.
    script = re.sub(r"^kafka-", "echo kafka-", capsys.readouterr().out, flags=re.M)
    run = subprocess.run(["/bin/sh", "-c", script], env={"KEEPER": "User:kim"}, capture_output=True, text=True)
    calls = [set(line.split()) for line in run.stdout.splitlines()]
    for topic in listed["topics"]:
        words = {f"--topic={topic['name']}", *(f"--config={key}={value}" for key, value in topic["settings"].items())}
        assert any(words | {"kafka-topics.sh"} <= call for call in calls)
    for acl in listed["acls"]:
        user = "User:kim" if acl["account"] == "keeper" else f"User:stopcert-{acl['account']}"
        assert any(
            {user, f"--operation={acl['operation']}", f"--{acl['kind']}={acl['name']}"} <= call for call in calls
        )


@pytest.mark.parametrize("page", ["inputs.md", "cluster.md"])
def test_the_settings_in_the_docs_are_valid(page, tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.S)
    assert examples
    for example in examples:
        (tmp_path / "s.toml").write_text(example)
        assert main(["topics", "--settings", str(tmp_path / "s.toml")]) == 0
