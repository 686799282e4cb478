import hashlib
import os

import pytest

from stopcert.core.errors import UnavailableError
from stopcert.local.setup import Jar, fetch_jars, find_java, get_java

JAR = Jar(hashlib.sha256(b"classes").hexdigest(), 7, "org/a/1/a-1.jar")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STOPCERT_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def mirrored(tmp_path, monkeypatch):
    monkeypatch.setenv("STOPCERT_MAVEN_MIRROR", (tmp_path / "mirror").as_uri())
    path = tmp_path / "mirror" / JAR.maven_path
    path.parent.mkdir(parents=True)
    path.write_bytes(b"classes")
    return path


def test_a_jar_is_fetched_from_the_mirror_once(mirrored, capsys):
    [path] = fetch_jars([JAR])
    assert "100%" in capsys.readouterr().err
    mirrored.unlink()
    assert fetch_jars([JAR]) == [path]
    assert path.read_bytes() == b"classes"


def test_a_damaged_jar_is_fetched_again(mirrored):
    fetch_jars([JAR])[0].write_bytes(b"damaged")
    assert fetch_jars([JAR])[0].read_bytes() == b"classes"


def test_a_jar_with_another_sum_is_not_kept(mirrored, cache):
    mirrored.write_bytes(b"another")
    with pytest.raises(UnavailableError, match=r"a-1\.jar .* SHA-256"):
        fetch_jars([JAR])
    assert list((cache / "jars").iterdir()) == []


def test_a_failed_fetch_names_the_mirror_setting(mirrored):
    mirrored.unlink()
    with pytest.raises(UnavailableError, match="STOPCERT_MAVEN_MIRROR"):
        fetch_jars([JAR])


@pytest.fixture
def no_java(tmp_path, monkeypatch):
    if any(os.path.exists(f"{root}/opt/openjdk@21") for root in ("/opt/homebrew", "/usr/local")):
        pytest.skip("Homebrew's Java cannot be hidden")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)


def test_with_no_java_and_no_installer_it_says_what_to_install(no_java):
    with pytest.raises(UnavailableError, match=r"needs Java 17 or later.*apt-get install"):
        get_java()


def test_an_old_java_is_named(no_java, tmp_path):
    (tmp_path / "java").write_text("#!/bin/sh\necho 'openjdk version \"1.8.0_292\"' >&2\n")
    (tmp_path / "java").chmod(0o755)
    with pytest.raises(UnavailableError, match="java is Java 8"):
        find_java()
