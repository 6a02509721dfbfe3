"""Imports point down the layout of docs/architecture.md, and form no circle.

Every import counts: those inside functions, and those for type checking alone.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import tvlds

ROOT = Path(tvlds.__file__).parent
# From the top down. A part may import those in its own row and below.
LAYERS = [
    "cli",
    "studies",
    "pipeline",
    "report training",
    "forecasting",
    "estimators theory",
    "model context hybrid functional optim dynamics series",
    "reading simulation sample",
    "design",
    "solver graph aliases",
    "arguments errors files _moved _lazy",
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row.split()}


def imports_by_module(root):
    files = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    files = {name.removesuffix(".__init__"): path for name, path in files.items()}
    found = {}
    for module, path in files.items():
        names = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                names |= {name if name in files else node.module for name in inner}
        found[module] = {name for name in names - {module} if name.split(".")[0] == root.name}
    return found


def circle(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.fixture(scope="module")
def imports():
    return imports_by_module(ROOT)


def test_imports_point_down(imports):
    def depth(module):
        return DEPTH[module.split(".")[1]] if "." in module else -1

    pairs = [(module, name) for module, names in imports.items() for name in sorted(names)]
    assert len(pairs) > 500
    assert [(module, name) for module, name in pairs if depth(name) < depth(module)] == []


def test_there_is_no_circle(imports):
    assert circle(imports) is None


def test_a_circle_through_a_type_and_a_function_would_be_found(tmp_path):
    (package := tmp_path / "toy").mkdir()
    (package / "a.py").write_text("if TYPE_CHECKING:\n    from toy.b import B")
    (package / "b.py").write_text("def f():\n    from toy import a")
    assert set(circle(imports_by_module(package))) == {"toy.a", "toy.b"}
