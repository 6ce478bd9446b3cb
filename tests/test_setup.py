"""The pins, the Dockerfile and the compose file, as far as they can be checked without Docker."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.service.running import Server, put, wait_for

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = SETTINGS["project"]


@pytest.fixture(scope="module")
def instructions():
    """The Dockerfile, as pairs of an instruction and its argument."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) +(.*)$", text, re.MULTILINE)


def read_pins(name):
    pins = {}
    for pin in map(Requirement, (ROOT / name).read_text().splitlines()):
        (exact,) = pin.specifier
        assert exact.operator == "=="
        pins[pin.name] = Version(exact.version)
    return pins


def requirements():
    extras = PROJECT["optional-dependencies"]
    needs = [need for extra in extras if extra != "bench" for need in extras[extra]]
    return map(Requirement, PROJECT["dependencies"] + needs)


@pytest.mark.parametrize("name", ["requirements.txt", "requirements-oldest.txt"])
def test_every_dependency_has_a_plain_pin_that_satisfies_it(name):
    pins = read_pins(name)
    for need in [*requirements(), *map(Requirement, SETTINGS["build-system"]["requires"])]:
        pinned = pins.get(canonicalize_name(need.name))
        assert pinned, f"{need} has no pin: run `make pins`"
        assert need.specifier.contains(pinned), f"{need} is pinned to {pinned}: run `make pins`"


def test_the_oldest_pins_are_the_floors():
    pins = read_pins("requirements-oldest.txt")
    floors = {
        need.name: Version(bound.version)
        for need in requirements()
        for bound in need.specifier
        if bound.operator == ">="
    }
    assert {Requirement(need).name for need in PROJECT["dependencies"]} <= set(floors)
    assert {name: pins[name] for name in floors} == floors, "run `make pins`"


def test_a_hosted_notebooks_packages_can_stay_as_they_are():
    installed = {
        "numba": "0.61.2",
        "numpy": "2.1.3",
        "pandas": "2.2.3",
        "polars": "1.35.2",
        "pyarrow": "18.1.0",
        "rich": "13.9.4",
        "scikit-learn": "1.6.1",
    }
    for need in requirements():
        assert need.name not in installed or installed[need.name] in need.specifier


def test_the_compose_file_fits_the_compose_specification():
    check = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, *check, ROOT / "docker-compose.yml"], check=True)


def test_the_service_starts_after_training_and_cannot_write_models():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert services["api"]["depends_on"]["train"]["condition"] == "service_completed_successfully"
    assert "./models:/models:ro" in services["api"]["volumes"]
    assert services["train"]["command"][0] in (ROOT / "Dockerfile").read_text()


def test_the_image_copies_only_what_its_context_holds(instructions):
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    copies = [
        rest.split() for word, rest in instructions if word == "COPY" and "--from" not in rest
    ]
    assert {source for *sources, _ in copies for source in sources} == allowed
    assert all((ROOT / source).exists() for source in allowed)


def test_the_images_health_check_passes_only_once_a_model_is_served(
    instructions, loans_path, tmp_path
):
    _, *arguments = json.loads(dict(instructions)["HEALTHCHECK"].partition("CMD")[2])
    with Server(tmp_path, ready=False) as server:

        def is_healthy():
            port = {"FAIRCUT_PORT": str(server.port)}
            return subprocess.run([sys.executable, *arguments], env=port).returncode == 0

        assert not is_healthy()
        put(loans_path, tmp_path / "loans.fcf")
        assert wait_for(is_healthy)
