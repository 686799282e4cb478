"""The lock against pyproject.toml, the Dockerfile and the platforms. Which wheels exist takes the network to tell."""

import re
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
LOCK = (ROOT / "requirements.lock").read_text()
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

WINDOWS = {"sys_platform": "win32", "platform_system": "Windows", "os_name": "nt", "platform_machine": "AMD64"}
ARM_LINUX = {"sys_platform": "linux", "platform_system": "Linux", "os_name": "posix", "platform_machine": "aarch64"}
MACOS = {"sys_platform": "darwin", "platform_system": "Darwin", "os_name": "posix", "platform_machine": "arm64"}
NO_WHEEL_FOR_WINDOWS = {"faust-streaming", "uvloop"}


def applying(requirements, platform, python):
    environment = platform | {"python_version": python, "python_full_version": f"{python}.0"}
    return [each for each in map(Requirement, requirements) if not each.marker or each.marker.evaluate(environment)]


def pinned(platform, python="3.11", lock=LOCK):
    pins = applying(re.findall(r"^(\w.*) \\$", lock, re.MULTILINE), platform, python)
    return {pin.name: next(iter(pin.specifier)).version for pin in pins}


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize("platform", [WINDOWS, ARM_LINUX, MACOS], ids=lambda platform: platform["sys_platform"])
def test_the_lock_meets_every_requirement_and_leaves_out_the_worker_on_windows_alone(platform, python):
    versions = pinned(platform, python)
    extras = [each for extra in PROJECT["optional-dependencies"].values() for each in extra]
    required = applying(PROJECT["dependencies"] + extras, platform, python)
    assert [each for each in required if each.name not in versions or versions[each.name] not in each.specifier] == []
    assert NO_WHEEL_FOR_WINDOWS & versions.keys() == (set() if platform is WINDOWS else NO_WHEEL_FOR_WINDOWS)


def test_the_image_builds_faust_with_locked_tools_that_it_fetches_first():
    # What [build-system] of this release of faust-streaming requires. Read it again when the pin moves.
    release, needs = "0.15.3", {"cython", "setuptools", "setuptools-scm", "wheel"}
    assert pinned(ARM_LINUX)["faust-streaming"] == release
    assert set(re.search(r"--upgrade ([\w -]+) \\\n.*--no-build-isolation", DOCKERFILE)[1].split()) == needs

    script = re.search(r"sed '(.*?)' requirements.lock", DOCKERFILE)[1]
    first = pinned(ARM_LINUX, lock=subprocess.check_output(["sed", script], input=LOCK, text=True))
    assert first.keys() == pinned(ARM_LINUX).keys() - {"faust-streaming"}
    assert needs <= first.keys()
