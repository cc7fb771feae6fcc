"""What docs/architecture.md says of the code's shape, beyond what import-linter checks."""

import ast
import graphlib
from collections import Counter

import grimp

from tests.support import ROOT


def test_no_modules_import_each_other_even_for_annotations():
    graph = grimp.build_graph("pipeline", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100  # which raises at a circle


def test_no_class_name_is_defined_twice():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "pipeline").rglob("*.py"))
    counts = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(counts) > 100 and [name for name, count in counts.items() if count > 1] == []
