"""What `make` runs first: gets Java where that needs no password, then the broker's jars."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator

from stopcert.core.errors import StopcertError, UnavailableError
from stopcert.local.jars import fetch_jars, listed_jars
from stopcert.local.java import find_java, private_java_home


def _installers() -> Iterator[list[list[str]]]:
    for conda in filter(shutil.which, ("micromamba", "mamba", "conda")):
        home = str(private_java_home())
        yield [
            [
                conda,
                "create",
                "-y",
                "-q",
                "-p",
                home,
                "--override-channels",
                "-c",
                "conda-forge",
                "openjdk>=17,<26",
            ]
        ]
    if shutil.which("apt-get") and os.geteuid() == 0:
        for package in ("openjdk-17-jre-headless", "openjdk-21-jre-headless"):
            yield [["apt-get", "update", "-q"], ["apt-get", "install", "-y", "-q", package]]
    if shutil.which("brew"):
        yield [["brew", "install", "openjdk@21"]]


def get_java() -> str:
    for commands in _installers():
        try:
            return find_java()
        except UnavailableError:
            print(f"Java 17+ is missing. Running: {' '.join(commands[-1])}", file=sys.stderr)
        for command in commands:
            subprocess.run(command, stdout=sys.stderr, check=False)
    return find_java()


if __name__ == "__main__":
    try:
        get_java()
        fetch_jars(listed_jars())
    except StopcertError as error:
        print(f"stopcert: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
