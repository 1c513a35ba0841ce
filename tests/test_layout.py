"""The rules of docs/contributing.md that can be checked."""

import ast
import os
import re
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

from labor_cli.data.read import FORMATS
from labor_cli.experiments.catalogue import kinds
from labor_cli.sampling import families
from labor_cli.sampling.families import NAMES
from tests.graphs import ROOT
from tests.processes import finish, start

SOURCE = ROOT / "labor_cli"


def nodes(folder="."):
    for file in sorted((SOURCE / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            yield file.relative_to(SOURCE).as_posix(), node


def compared_texts(folder="."):
    """The string constants that the code tests anything against."""
    for file, node in nodes(folder):
        if isinstance(node, ast.Compare):
            yield from ((file, each.value) for each in ast.walk(node) if isinstance(each, ast.Constant))


def test_imports_point_one_way():
    rank = {"cli": 7, "experiments": 6, "pyg": 5, "training": 4, "results": 3, "tasks": 2}
    rank |= {"sampling": 1, "data": 1}
    assert set(rank) == {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    for package, own in rank.items():
        for file in (SOURCE / package).rglob("*.py"):
            imported = re.findall(r"from labor_cli\.(\w+)", file.read_text(encoding="utf-8"))
            assert all(rank.get(name, 0) <= own for name in imported), file


def test_no_task_needs_torch_to_be_imported():
    modules = [f"labor_cli.tasks.{file.stem}" for file in (SOURCE / "tasks").glob("[a-z]*.py")]
    script = f"import sys, {', '.join(modules)}; assert 'torch' not in sys.modules"
    finish(start([sys.executable, "-c", script]))


def compared_names(tree, constants):
    """The texts that a file tests anything against, written out or by way of one of the `constants`."""
    for node in ast.walk(tree):
        for each in ast.walk(node) if isinstance(node, ast.Compare | ast.MatchValue) else ():
            if isinstance(each, ast.Constant):
                yield each.value
            yield from constants.get(getattr(each, "id", None) or getattr(each, "attr", None), ())


def named_texts(trees):
    """The texts in each module-level constant that is a text, or a tuple, list or set of them."""
    found = defaultdict(set)
    for node in (node for tree in trees for node in tree.body if isinstance(node, ast.Assign)):
        if isinstance(node.targets[0], ast.Name):
            parts = getattr(node.value, "elts", None) or getattr(node.value, "args", [node.value])
            for part in parts:
                texts = (
                    [part.value] if isinstance(part, ast.Constant) else found.get(getattr(part, "id", ""), ())
                )
                found[node.targets[0].id].update(each for each in texts if isinstance(each, str))
    return found


def test_nothing_switches_on_the_name_of_a_sampler_or_a_format():
    """Other code asks a `Spec`, or whether a name is in one of the groups that `families.py` lists."""
    names = {*NAMES, "saint", "plugin", *FORMATS} - {"npz", "json", "full"}  # Those have other meanings.
    trees = {file: ast.parse(file.read_text(encoding="utf-8")) for file in SOURCE.rglob("*.py")}
    groups = {name for name, value in vars(families).items() if isinstance(value, tuple)}
    constants = {name: texts for name, texts in named_texts(trees.values()).items() if name not in groups}
    assert "ns" in compared_names(ast.parse("spec.method == families.BASELINE"), constants)
    found = {
        (file.relative_to(SOURCE).as_posix(), text)
        for file, tree in trees.items()
        for text in compared_names(tree, constants)
        if isinstance(text, str) and text.partition("+")[0] in names
    }
    assert found == {("sampling/families.py", "ns"), ("sampling/spec.py", "ns")}


def test_results_know_no_command():
    assert [(file, text) for file, text in compared_texts("results") if text in kinds()] == []


def imported_modules(file, known):
    """Wherever in the file they are imported."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("labor_cli"):
            for alias in node.names:
                module = (*node.module.split("."), alias.name)
                yield module if module in known else module[:-1]


def test_no_imports_go_round():
    """Neither between files, nor between the files and folders that share a folder."""
    files = {file.relative_to(ROOT).with_suffix("").parts: file for file in SOURCE.rglob("*.py")}
    files = {name[:-1] if name[-1] == "__init__" else name: file for name, file in files.items()}
    of_files, of_siblings = defaultdict(set), defaultdict(set)
    for name, file in files.items():
        for other in imported_modules(file, files):
            of_files[name].add(other)
            shared = len(os.path.commonprefix([name, other]))  # noqa: RUF071
            if shared < min(len(name), len(other)):
                of_siblings[name[: shared + 1]].add(other[: shared + 1])
    assert len(of_siblings) > 100
    for graph in (of_files, of_siblings):
        TopologicalSorter(graph).prepare()  # It raises an error that lists the cycle.


def test_a_dataset_flows_one_way():
    allowed = {"read": [], "store": [], "build": ["read", "store"], "infer": ["read", "build"]}
    for folder, others in allowed.items():
        for file in (SOURCE / "data" / folder).rglob("*.py"):
            imported = set(
                re.findall(r"from labor_cli\.data(?:\.| import )(\w+)", file.read_text(encoding="utf-8"))
            )
            assert imported & allowed.keys() <= {folder, *others}, file


def test_the_tests_mirror_the_source():
    for file in (ROOT / "tests").rglob("test_*.py"):
        folder = file.parent.relative_to(ROOT / "tests")
        assert (SOURCE / folder).is_dir() or folder.name == "gpu", file
