"""Provides what the embedded broker runs on: Apache Kafka's jars, and Java.

The jars are fetched once into the user's cache, and checked against jars.sha256 at every start. Java is installed only
when `make` runs this module.
"""

import hashlib
import http.client
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from platformdirs import user_cache_path
from tqdm import tqdm

from stopcert.core.errors import BadInputError, StopcertError, UnavailableError

MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2"
_ATTEMPTS = 3

_LEAST_VERSION = 17
_HOW_TO_INSTALL = (
    f"The embedded broker needs Java {_LEAST_VERSION} or later. Install it with one of "
    "`sudo apt-get install default-jre-headless` (Debian 12+), "
    "`sudo apt-get install openjdk-21-jre-headless` (Ubuntu), "
    "`sudo dnf install java-latest-openjdk-headless` (Fedora) or "
    "`brew install openjdk@21` (macOS), or set JAVA_HOME to it."
)


@dataclass(frozen=True)
class Jar:
    sha256: str
    size: int
    maven_path: str

    @property
    def name(self) -> str:
        return self.maven_path.rpartition("/")[2]


def cache_dir() -> Path:
    return Path(os.environ.get("STOPCERT_CACHE_DIR") or user_cache_path("stopcert")).absolute()


def listed_jars(listing: Path | None = None) -> list[Jar]:
    """Reads a list of pinned jars: the broker's, unless another is given."""
    lines = (listing or files("stopcert.local").joinpath("jars.sha256")).read_text().splitlines()
    return [Jar(sha256, int(size), path) for sha256, size, path in map(str.split, lines)]


def fetch_jars(jars: list[Jar]) -> list[Path]:
    """Returns the path of each jar, after fetching those that are missing or damaged."""
    folder = cache_dir() / "jars"
    missing = [jar for jar in jars if not _intact(folder / jar.name, jar)]
    if missing:
        mirror = (os.environ.get("STOPCERT_MAVEN_MIRROR") or MAVEN_CENTRAL).rstrip("/")
        if not mirror.startswith(("https://", "http://", "file://")):
            raise BadInputError("STOPCERT_MAVEN_MIRROR must start with https://, http:// or file://.")
        folder.mkdir(parents=True, exist_ok=True)
        total = sum(jar.size for jar in missing)
        bar = tqdm(desc="Fetching Apache Kafka", total=total, unit="B", unit_scale=True, mininterval=0.5)
        with bar, ThreadPoolExecutor(4) as pool:
            # The first failure cancels the fetches that have not begun.
            list(pool.map(lambda jar: _fetch(jar, mirror, folder, bar.update), missing))
    return [folder / jar.name for jar in jars]


def _intact(path: Path, jar: Jar) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == jar.sha256


def _fetch(jar: Jar, mirror: str, folder: Path, advance: Callable[[int], object]) -> None:
    content = _download(f"{mirror}/{jar.maven_path}", jar.size, advance)
    if hashlib.sha256(content).hexdigest() != jar.sha256:
        raise UnavailableError(f"{jar.name} from {mirror} does not have the listed SHA-256, so it was not kept.")
    # Renamed into place, so that an interrupted or concurrent fetch leaves no half jar.
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as partial:
        partial.write(content)
    os.replace(partial.name, folder / jar.name)


def _download(url: str, size: int, advance: Callable[[int], object]) -> bytes:
    for attempt in range(_ATTEMPTS):
        content = bytearray()
        try:
            with urllib.request.urlopen(url, timeout=30) as response:
                while len(content) <= size and (block := response.read(1 << 16)):
                    content += block
                    advance(len(block))
            return bytes(content)
        except (OSError, http.client.HTTPException) as error:
            advance(-len(content))
            failure = error
            if isinstance(error, urllib.error.HTTPError) and error.code < 500:
                break
            time.sleep(0.5 * attempt)
    raise UnavailableError(
        f"Cannot fetch {url}: {failure}. Check the network, or set STOPCERT_MAVEN_MIRROR to a Maven repository."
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
