"""Apache Kafka's jars: fetched once into the user's cache, and checked against jars.sha256 at every start."""

import hashlib
import http.client
import os
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from platformdirs import user_cache_path
from tqdm import tqdm

from stopcert.core.errors import BadInputError, UnavailableError

MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2"
_ATTEMPTS = 3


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


def listed_jars() -> list[Jar]:
    lines = files("stopcert.local").joinpath("jars.sha256").read_text().splitlines()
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
