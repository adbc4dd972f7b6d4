"""The rules of docs/architecture.md, checked on the source."""

import ast
import functools
import graphlib
from collections import defaultdict

from conftest import ROOT

from imrestore.noise import LAWS
from imrestore.priors import PRIORS

PACKAGE = ROOT / "imrestore"
FOLDERS = "cli run steps noise blur priors networks solvers functions operators io image".split()  # noqa: SIM905
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


@functools.cache
def nodes(kind):
    return [(p, n) for p, tree in TREES.items() for n in ast.walk(tree) if isinstance(n, kind)]


def test_no_import_cycle_between_packages_or_modules():
    modules = {".".join(p.with_suffix("").parts).removesuffix(".__init__"): p for p in TREES}
    by_package, by_module = defaultdict(set), defaultdict(set)
    for path, node in nodes(ast.ImportFrom):
        if node.module.split(".")[0] == "imrestore" and path.parts != ("__init__.py",):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}".removeprefix("imrestore.")
                target = modules.get(whole) or modules[whole.rpartition(".")[0]]
                by_module[path].add(target)
                by_package[path.parts[0]] |= {target.parts[0]} - {path.parts[0]}
    assert {name for name in by_package if (PACKAGE / name).is_dir()} == set(FOLDERS)
    for graph in (by_package, by_module):
        graphlib.TopologicalSorter(graph).prepare()


def test_priors_and_laws_are_not_told_apart_by_name():
    homes = dict.fromkeys(PRIORS, ("priors", "operators")) | dict.fromkeys(LAWS, ("noise", "blur"))
    assert [
        f"{path}:{node.lineno}"
        for path, comparison in nodes(ast.Compare)
        for node in ast.walk(comparison)
        if isinstance(node, ast.Constant) and path.parts[0] not in homes.get(node.value, path.parts)
    ] == []


def test_no_file_uses_anothers_underscored_names():
    @functools.cache
    def defined(path):
        attributes = (n for p, n in nodes(ast.Attribute) if p == path)
        return {n.attr for n in attributes if isinstance(n.ctx, ast.Store)} | {
            n.name for p, n in nodes(ast.FunctionDef) if p == path
        }

    public = ("_replace", "_fields", "_asdict", "_exit")  # the standard library documents these
    public += ("_load_overload",)  # Numba's own; compiling.py says why
    used = [
        (path, node.attr)
        for path, node in nodes(ast.Attribute)
        if node.attr[:1] == "_" != node.attr[-1:] and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert [
        (path, name) for path, name in used if name not in public and name not in defined(path)
    ] == []
