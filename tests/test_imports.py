"""Imports point one way and form no cycle. `import wavecrest` is light, and says when it cannot work."""

import ast
import os
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OUTSIDE = ("tests", "benchmarks")
INPUT_AND_OUTPUT = ("io", "socket", "pickle", "pyarrow", "requests")
FORBIDDEN = {
    "wavecrest": OUTSIDE,
    "pipelines": (*OUTSIDE, "wavecrest"),
    "transforms": (*OUTSIDE, "wavecrest", "pipelines"),
    "wavecrest/report": ("wavecrest.commands", "wavecrest.cli"),
    "transforms/formats": ("apache_beam",),
    "state": (*OUTSIDE, "wavecrest", "pipelines", "transforms", "apache_beam", *INPUT_AND_OUTPUT),
}


def imported(source, package):
    """The full names of what a module imports, wherever in it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{home}.{alias.name}" for alias in node.names)


def python(code, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_imports_are_found_in_every_form():
    source = "import a.b, c\nfrom d.e import f\ndef g():\n    from . import h\n    import i"
    assert list(imported(source, "j.k")) == ["a.b", "c", "d.e.f", "j.k.h", "i"]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_point_one_way(folder):
    paths = [path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.py")]
    assert paths
    wrong = [
        f"{path} imports {name}"
        for path in paths
        for name in imported((ROOT / path).read_bytes(), ".".join(path.parent.parts))
        if any(f"{name}.".startswith(f"{forbidden}.") for forbidden in FORBIDDEN[folder])
    ]
    assert wrong == []


def find_cycle(imports):
    """`imports` has each module's. Among its siblings, a package counts as one module."""
    graph = defaultdict(set)
    for module, others in imports.items():
        for other in others:
            graph[module].add(other)
            ours, theirs = module.split("."), other.split(".")
            depth = next((n for n in range(1, 9) if ours[:n] != theirs[:n]), 9)
            if depth <= min(len(ours), len(theirs)):
                graph[".".join(ours[:depth]) + "/"].add(".".join(theirs[:depth]) + "/")
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return None


def test_cycles_are_found_among_modules_and_among_packages():
    assert find_cycle({"a.x": ["a.y"], "a.y": ["a.x"]})
    assert find_cycle({"a.b.x": ["a.c.x"], "a.c.y": ["a.b.y"]}) == {"a.b/", "a.c/"}
    assert find_cycle({"a.b.x": ["a.c.x"], "a.c.y": ["a.c.x"]}) is None


def test_imports_form_no_cycle():
    paths = [p.relative_to(ROOT) for folder in FORBIDDEN for p in (ROOT / folder).rglob("*.py")]
    modules = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    imports = {}
    for module, path in modules.items():
        names = imported((ROOT / path).read_bytes(), ".".join(path.parent.parts))
        imports[module] = {name if name in modules else name.rpartition(".")[0] for name in names} & {
            *modules
        }
    assert imports["pipelines.files.run"] >= {"pipelines.folder", "pipelines.settings"}
    assert find_cycle(imports) is None


def test_the_package_and_its_help_load_nothing_heavy(tmp_path):
    code = (
        "import sys, wavecrest.cli; wavecrest.cli.cli(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    words = set(python(code, tmp_path).stdout.split())
    assert {"report", "wavecrest.commands.run"} <= words
    assert not words & {"apache_beam", "numba", "numpy", "pandas", "pyarrow", "pydantic", "scipy"}


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("state.py", "import wavecrest"),
        ("transforms/__init__.py", "import wavecrest"),
        ("pipelines.py", "import pipelines, sys; sys.path.pop(0); import wavecrest"),
    ],
)
def test_a_users_module_that_hides_one_of_ours_is_named(tmp_path, path, code):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).touch()
    error = python(code, tmp_path).stderr.splitlines()[-1]
    assert error.startswith("ImportError: Wavecrest needs its own package")
    assert f"{path}. Rename that" in error


def test_a_folder_of_data_with_such_a_name_hides_nothing(tmp_path):
    (tmp_path / "state").mkdir()
    assert python("import wavecrest; wavecrest.WavecrestError", tmp_path).returncode == 0
