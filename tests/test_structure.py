"""The package keeps the layers that docs/internals.md gives it."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {path: path.read_text("utf-8") for path in (ROOT / "palt_sm").glob("*/*.py")}


def test_a_folder_imports_only_from_those_below_it():
    layers = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/internals.md").read_text("utf-8"), re.M)
    assert {path.parent.name for path in SOURCES} == {*layers, "datasets"}
    for path, text in SOURCES.items():
        above = layers[: layers.index(path.parent.name)] if path.parent.name in layers else layers
        assert not set(re.findall(r"(?:from|import) palt_sm\.(\w+)", text)) & set(above), path


def test_only_its_own_model_and_plan_name_a_kind_of_test():
    for kind in (ROOT / "palt_sm/kinds").glob("[a-z]*.py"):
        users = {p.parent.name for p, text in SOURCES.items() if f"kinds.{kind.stem} " in text}
        assert kind.stem == "base" or users <= {"kinds", "models", "planning"}, kind
    asking = re.compile(r"isinstance\([^()]*, \(?\w*(Stress\w+|ALTPlan|Steps)\b")
    assert [path for path, text in SOURCES.items() if asking.search(text)] == []
