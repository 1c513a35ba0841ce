"""The rules of docs/architecture.md that can be checked."""

import ast
import re
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from labor_cli.data.formats import FORMATS
from labor_cli.experiments.catalogue import kinds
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
    rank = {"cli": 6, "experiments": 5, "training": 4, "results": 3, "tasks": 2, "pyg": 2}
    rank |= {"sampling": 1, "data": 1}
    assert set(rank) == {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    for package, own in rank.items():
        for file in (SOURCE / package).rglob("*.py"):
            imported = re.findall(r"from labor_cli\.(\w+)", file.read_text(encoding="utf-8"))
            assert all(rank.get(name, 0) <= own for name in imported), file


def imports(package):
    """Each file of a package with a file that it imports, also in a function or for type checking."""
    for file, node in nodes(package):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            path = ROOT.joinpath(*name.split("."))
            places = (each for p in (path, path.parent) for each in (p.with_suffix(".py"), p / "__init__.py"))
            if name.startswith("labor_cli."):
                yield SOURCE / file, next(each for each in places if each.is_file())


@pytest.mark.parametrize("package", ["cli", "experiments", "training", "results", "tasks"])
def test_no_files_and_no_folders_import_each_other_in_a_cycle(package):
    files, folders = defaultdict(set), defaultdict(set)
    for file, imported in imports(package):
        files[file].add(imported)
        folders[file.parent] |= {imported.parent} - {file.parent}
    for graph in (files, folders):
        TopologicalSorter(graph).prepare()


def test_no_task_needs_torch_to_be_imported():
    modules = [f"labor_cli.tasks.{file.stem}" for file in (SOURCE / "tasks").glob("[a-z]*.py")]
    script = f"import sys, {', '.join(modules)}; assert 'torch' not in sys.modules"
    finish(start([sys.executable, "-c", script]))


def test_nothing_switches_on_the_name_of_a_sampler_or_a_format():
    names = {*NAMES, "labor", "saint", "plugin", *FORMATS} - {
        "npz",
        "labor",
    }  # Those two have other meanings.
    assert [(file, text) for file, text in compared_texts() if text in names] == []


def test_results_know_no_command():
    assert [(file, text) for file, text in compared_texts("results") if text in kinds()] == []


def test_a_class_name_means_one_thing():
    homes = defaultdict(list)
    for file, node in nodes():
        if isinstance(node, ast.ClassDef):
            homes[node.name.lstrip("_")].append(file)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_the_tests_mirror_the_source():
    for file in (ROOT / "tests").rglob("test_*.py"):
        assert (SOURCE / file.parent.relative_to(ROOT / "tests")).is_dir(), file
