"""The environment markers of pyproject.toml."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
DEPENDENCIES = PROJECT["project"]["dependencies"]
INTEL_MAC = ("darwin", "x86_64")
PLATFORMS = [INTEL_MAC, ("darwin", "arm64"), ("win32", "AMD64"), ("linux", "x86_64")]


def allows(dependencies, platform, name, version):
    environment = {"sys_platform": platform[0], "platform_machine": platform[1]}
    return all(
        version in need.specifier
        for need in map(Requirement, dependencies)
        if need.name == name and (need.marker is None or need.marker.evaluate(environment))
    )


@pytest.mark.parametrize("platform", PLATFORMS, ids="-".join)
def test_numba_is_held_back_on_intel_macs_alone(platform):
    assert allows(DEPENDENCIES, platform, "numba", "0.62.1")  # The last with a wheel for them.
    assert allows(DEPENDENCIES, platform, "numba", "0.63.0") == (platform != INTEL_MAC)


@pytest.mark.parametrize("platform", PLATFORMS, ids="-".join)
def test_the_pins_of_the_lowest_session_are_allowed(platform):
    pins = [Requirement(need.replace(">=", "==")) for need in DEPENDENCIES]
    for pin in pins:
        for bound in pin.specifier:
            assert bound.operator != "==" or allows(DEPENDENCIES, platform, pin.name, bound.version)
    # A `>=` in a marker would be turned too, and the line would then hold for one Python alone.
    assert [pin.marker for pin in pins] == [Requirement(need).marker for need in DEPENDENCIES]
