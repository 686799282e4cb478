"""Finds a Java that can run the broker. Run by `make`, it installs one if need be, and fetches the broker's jars."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from stopcert.core.errors import StopcertError, UnavailableError
from stopcert.local.jars import cache_dir, fetch_jars, listed_jars

_LEAST_VERSION = 17
_HOW_TO_INSTALL = (
    f"The embedded broker needs Java {_LEAST_VERSION} or later. Install it with one of "
    "`sudo apt-get install default-jre-headless` (Debian 12+), "
    "`sudo apt-get install openjdk-21-jre-headless` (Ubuntu), "
    "`sudo dnf install java-latest-openjdk-headless` (Fedora) or "
    "`brew install openjdk@21` (macOS), or set JAVA_HOME to it."
)


def find_java() -> str:
    """Returns the path of the first Java that is new enough, trying JAVA_HOME and then the PATH before others."""
    # Homebrew keeps its Java off the PATH.
    homes = [os.environ.get("JAVA_HOME"), _conda_home(), "/opt/homebrew/opt/openjdk@21", "/usr/local/opt/openjdk@21"]
    preferred, *others = (str(Path(home, "bin", "java")) if home else None for home in homes)
    too_old = ""
    for java in filter(None, [preferred, shutil.which("java"), *others]):
        version = _version(java)
        if version >= _LEAST_VERSION:
            return java
        if version:
            too_old = f"{java} is Java {version}. "
    raise UnavailableError(too_old + _HOW_TO_INSTALL)


def get_java() -> str:
    """Finds Java, and where there is none tries each way to install it that needs no password."""
    for commands in _installers():
        try:
            return find_java()
        except UnavailableError:
            print(f"Java {_LEAST_VERSION}+ is missing. Running: {' '.join(commands[-1])}", file=sys.stderr)
        for command in commands:
            subprocess.run(command, stdout=sys.stderr, check=False)
    return find_java()


def _installers() -> Iterator[list[list[str]]]:
    for conda in filter(shutil.which, ("micromamba", "mamba", "conda")):
        channel = ["--override-channels", "-c", "conda-forge"]
        yield [[conda, "create", "-y", "-q", "-p", _conda_home(), *channel, "openjdk>=17,<26"]]
    if shutil.which("apt-get") and os.geteuid() == 0:
        for package in ("openjdk-17-jre-headless", "openjdk-21-jre-headless"):
            yield [["apt-get", "update", "-q"], ["apt-get", "install", "-y", "-q", package]]
    if shutil.which("brew"):
        yield [["brew", "install", "openjdk@21"]]


def _conda_home() -> str:
    return str(cache_dir() / "java")


def _version(java: str) -> int:
    """Returns the major version, or 0 for a program that does not run or does not say."""
    try:
        output = subprocess.run([java, "-version"], capture_output=True, text=True, timeout=30).stderr
    except (OSError, subprocess.TimeoutExpired):
        return 0
    match = re.search(r'version "(?:1\.)?(\d+)', output)
    return int(match[1]) if match else 0


if __name__ == "__main__":
    try:
        get_java()
        fetch_jars(listed_jars())
    except StopcertError as error:
        print(f"stopcert: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
