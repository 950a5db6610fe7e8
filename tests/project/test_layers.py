"""Imports run one way."""

import ast
import re

import pytest
from support import ROOT

# From the top down. A part may import only itself and the rows below its own.
LAYERS = [
    ["cli"],
    ["flows"],
    ["tasks"],
    ["api", "demo", "onboarding"],
    ["workbench", "daily"],
    ["report"],
    [
        f"studies.{s}"
        for s in ("planning", "rostering", "siting", "relocation", "review", "what_if")
    ],
    ["relocation"],
    ["studies"],
    ["models", "fit.today"],
    ["search"],
    ["simulation"],
    ["changes"],
    ["fit"],
    ["fit.demand", "fit.travel"],
    ["ingest", "synthetic"],
    ["service"],
    ["ingest.files", "settings"],
    ["allocation", "sql", "wording", "progress"],
    ["core"],
    ["errors"],
]
ROW = {name: row for row, names in enumerate(LAYERS) for name in names}
OUTSIDE = ("cli", "flows", "tasks", "sql", "workbench")


def part_of(names):
    """Give the part that holds a module, from its path below `emsplan`."""
    return ".".join(names[:2]) if ".".join(names[:2]) in ROW else names[0]


SOURCES = {
    path: part_of(path.relative_to(base).with_suffix("").parts)
    for base, folder in [(ROOT / "emsplan", "."), *((ROOT, name) for name in OUTSIDE)]
    for path in (base / folder).rglob("*.py")
}


def imports(package):
    for path in [path for path, part in SOURCES.items() if part == package]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_every_package_has_a_layer():
    assert set(SOURCES.values()) == {*ROW, "__init__"}


@pytest.mark.parametrize("package", ROW)
def test_a_package_imports_only_those_below_it(package):
    ours = [
        (file, part_of(name.split(".")[1:]))
        for file, name in imports(package)
        if name.startswith("emsplan.")
    ]
    assert [pair for pair in ours if pair[1] != package and ROW[pair[1]] <= ROW[package]] == []


@pytest.mark.parametrize(
    ("packages", "barred"),
    [
        ([name for name in ROW if ROW[name] > ROW["tasks"]], r"prefect|mlflow"),
        (["report"], r"emsplan\.(simulation|studies\.evaluate)"),
        (["workbench"], r"emsplan\.(simulation|models|search)"),
        (["models"], r"emsplan\.ingest"),
        (["cli"], r"subprocess|filelock|emsplan\.(simulation|flows\.hosting\.servers)"),
    ],
)
def test_a_package_keeps_to_its_job(packages, barred):
    assert [
        found for name in packages for found in imports(name) if re.match(barred, found[1])
    ] == []
