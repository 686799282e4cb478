"""Finds a Java that can run the broker."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from stopcert.core.errors import UnavailableError
from stopcert.local.jars import cache_dir

_LEAST_VERSION = 17

HOW_TO_INSTALL = (
    f"The embedded broker needs Java {_LEAST_VERSION} or later. Install it with one of "
    "`sudo apt-get install default-jre-headless` (Debian 12+), "
    "`sudo apt-get install openjdk-21-jre-headless` (Ubuntu), "
    "`sudo dnf install java-latest-openjdk-headless` (Fedora) or "
    "`brew install openjdk@21` (macOS), or set JAVA_HOME to it."
)


def private_java_home() -> Path:
    """Where `make` puts the Java that it gets from conda-forge."""
    return cache_dir() / "java"


def find_java() -> str:
    homes = [
        os.environ.get("JAVA_HOME"),
        private_java_home(),
        # Homebrew keeps its Java off the PATH.
        "/opt/homebrew/opt/openjdk@21",
        "/usr/local/opt/openjdk@21",
    ]
    preferred, *others = (str(Path(home, "bin", "java")) if home else None for home in homes)
    too_old = ""
    for java in filter(None, [preferred, shutil.which("java"), *others]):
        version = _version(java)
        if version >= _LEAST_VERSION:
            return java
        if version:
            too_old = f"{java} is Java {version}. "
    raise UnavailableError(too_old + HOW_TO_INSTALL)


def _version(java: str) -> int:
    try:
        output = subprocess.run([java, "-version"], capture_output=True, text=True, timeout=30).stderr
    except (OSError, subprocess.TimeoutExpired):
        return 0
    match = re.search(r'version "(?:1\.)?(\d+)', output)
    return int(match[1]) if match else 0
