"""No file imports itself by way of others, not even inside a function or for type checking."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bnpts

PACKAGE = Path(bnpts.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    """Return the package's modules that a file imports. `from a import b` imports a.b if it is a module, or else a."""
    modules = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            dotted = [f"{node.module}.{alias.name}" for alias in node.names]
            modules |= {name if name in SOURCES else node.module for name in dotted}
    return modules & SOURCES.keys()


def test_the_files_can_be_put_in_an_order_in_which_each_imports_only_earlier_ones():
    imports = {module: imported_by(path) for module, path in SOURCES.items()}
    order = list(TopologicalSorter(imports).static_order())  # a cycle raises, and names its files
    assert order.index("bnpts.messages") < order.index("bnpts.models") < order.index("bnpts.inference")


def test_numba_needs_nowhere_to_keep_its_cache(monkeypatch):
    """That is the case in a read-only install with no writable home, where numba finds no locator for a cache."""
    from numba.core import caching

    from bnpts._compiled import compiled

    def doubled(number):
        return 2 * number

    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert compiled(doubled)(21) == 42
