"""Imports point one way, as docs/architecture.md draws them."""

import re

import pytest

from pipeline.files.paths import PACKAGE

ROOMS = [
    "settings",
    "hardware",
    "corpus",
    "models",
    "datastore",
    "metrics",
    "selection",
    "decoding",
    "stages",
    "reporting",
    "serving",
    "cli",
]


@pytest.mark.parametrize("room", ROOMS[:-1])
def test_a_package_imports_none_above_it(room):
    source = "".join(path.read_text(encoding="utf-8") for path in (PACKAGE / room).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (?:pipeline\.)?(\w+)", source, re.MULTILINE))
    forbidden = {*ROOMS[ROOMS.index(room) + 1 :], "hydra", "omegaconf", *["mlflow"] * (room != "reporting")}
    assert imported and not imported & forbidden
