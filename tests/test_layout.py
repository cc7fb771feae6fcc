"""What docs/architecture.md says of the code's shape, beyond what import-linter checks."""

import ast
import graphlib

import grimp

from tests.support import ROOT


def test_no_modules_import_each_other_even_for_annotations():
    graph = grimp.build_graph("pipeline", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200  # which raises at a circle


def test_no_variable_is_called_own_or_each():
    vague = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "pipeline").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if getattr(node, "id", getattr(node, "arg", None)) in ("own", "each")
    ]
    assert vague == []
