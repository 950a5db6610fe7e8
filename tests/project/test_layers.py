"""Imports run one way."""

import ast
import re

import pytest
from support import ROOT

# From the top down. A package may import the rows below its own, and in its row only as allowed.
LAYERS = [
    ["cli"],
    ["flows"],
    ["tasks"],
    ["api", "demo", "onboarding"],
    ["workbench", "daily"],
    ["report"],
    ["planning", "rostering", "siting", "relocation", "review", "what_if"],
    ["joint"],
    ["evaluation"],
    ["models", "today"],
    ["search"],
    ["simulation"],
    ["changes"],
    ["features"],
    ["demand", "travel"],
    ["calls", "synthetic"],
    ["service"],
    ["files", "settings"],
    ["allocation", "sql", "wording", "progress"],
    ["core"],
    ["errors"],
]
ROW = {name: row for row, names in enumerate(LAYERS) for name in names}
OUTSIDE = ("cli", "flows", "tasks", "sql", "workbench")


def sources(package):
    path = ROOT / package if package in OUTSIDE else ROOT / "emsplan" / package
    return [*path.rglob("*.py"), *path.parent.glob(f"{package}.py")]


def imports(package):
    for path in sources(package):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_every_package_has_a_layer():
    # A package that has moved leaves a folder of bytecode behind, so only sources count.
    found = {path.stem for path in (ROOT / "emsplan").glob("[a-z]*") if sources(path.stem)}
    assert found <= set(ROW)


@pytest.mark.parametrize("package", ROW)
def test_a_package_imports_only_those_below_it(package):
    ours = [
        (file, name.split(".")[1]) for file, name in imports(package) if name.startswith("emsplan.")
    ]
    assert [pair for pair in ours if pair[1] != package and ROW[pair[1]] <= ROW[package]] == []


@pytest.mark.parametrize(
    ("packages", "barred"),
    [
        ([name for name in ROW if ROW[name] > ROW["tasks"]], r"prefect|mlflow"),
        (["report"], r"emsplan\.(simulation|evaluation\.evaluate)"),
        (["workbench"], r"emsplan\.(simulation|models|joint)"),
        (["models"], r"emsplan\.(files|calls)"),
        (["cli"], r"subprocess|filelock|emsplan\.(simulation|flows\.hosting\.servers)"),
    ],
)
def test_a_package_keeps_to_its_job(packages, barred):
    assert [
        found for name in packages for found in imports(name) if re.match(barred, found[1])
    ] == []
