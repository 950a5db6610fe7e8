"""Imports run one way."""

import ast

import pytest
from support import ROOT

ABOVE = {
    "flows": ["emsplan.cli"],
    "tasks": ["emsplan.cli", "emsplan.flows"],
    "emsplan": ["emsplan.cli", "emsplan.flows", "emsplan.tasks", "prefect", "mlflow"],
    "sql": ["emsplan", "prefect", "mlflow"],
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", ABOVE)
def test_no_layer_imports_one_above_it(folder):
    above = tuple(ABOVE[folder])
    paths = (ROOT / folder).rglob("*.py")
    assert [(p.name, name) for p in paths for name in imported(p) if name.startswith(above)] == []
