import ast
import graphlib
import re
import shutil
import site
import sys
import tomllib
import venv
from collections import Counter

import pytest

from tests.helpers import ROOT, run

# From the top down.
LAYERS = [
    "cli",
    "app",
    "analyses",
    "show",
    "simulation",
    "inference",
    "model",
    "problem",
    "kernels",
    "data",
    "studies",
    "support",
]
# The rooms of a layer, from the top down. The files that lie loose in it come last, but for these.
ROOMS = {
    "data": ["propose", "cochrane", "rows", "formats", "table"],
    "show": ["report", "plots", "text"],
}
DOORS = {"read", "examples", "preview"}
# What draws and words a result must not be able to compute one.
COMPUTING = {"simulation", "inference", "model"}
SOURCES = sorted((ROOT / "glmm_pb").rglob("*.py"))


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def at_run_time(path):
    """Yield a module's nodes, but for the imports that only name a type."""
    for node in ast.parse(path.read_bytes()).body:
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from ast.walk(node)


def test_imports_point_down_even_inside_functions():
    for path in SOURCES:
        layer = path.relative_to(ROOT / "glmm_pb").parts[0]
        if layer in ("__init__.py", "__main__.py", "ways.py", "ops.py"):
            continue
        allowed = set(LAYERS[LAYERS.index(layer) :]) - (COMPUTING if layer == "show" else set())
        if layer == "app":
            # The page gets its numbers from the analyses, and computes none.
            allowed = {"top", "app", "analyses", "show", "problem", "data", "studies", "support"}
        names = imported(at_run_time(path))
        used = {f"{name}.top".split(".")[1] for name in names if name.split(".")[0] == "glmm_pb"}
        assert used <= allowed, path


@pytest.mark.parametrize("layer", ROOMS)
def test_imports_point_one_way_inside_a_layer(layer):
    def depth(name):
        order = ROOMS[layer]
        return -1 if name in DOORS else order.index(name) if name in order else len(order)

    folder = ROOT / "glmm_pb" / layer
    for path in folder.rglob("*.py"):
        own = depth(path.relative_to(folder).parts[0].removesuffix(".py"))
        for name in imported(at_run_time(path)):
            if name.startswith(f"glmm_pb.{layer}."):
                assert depth(name.split(".")[2]) >= own, (path, name)


def test_no_class_has_a_namesake():
    nodes = (node for path in SOURCES for node in ast.parse(path.read_bytes()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_no_modules_import_each_other_in_a_circle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    graph = {}
    for module, path in modules.items():
        names = set(imported(at_run_time(path)))
        graph[module] = (names | {name.rpartition(".")[0] for name in names}) & modules.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["dask"] + extras["app"]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in requirements}
    declared |= {"docx"} if "python_docx" in declared else set()
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_bytes())))
    used = {name.split(".")[0] for name in imported(nodes)}
    assert used - sys.stdlib_module_names - declared == {"glmm_pb"}


def borrow_kernels(installed):
    """Give an installed copy this one's compiled kernels. Another test compiles them from cold."""
    own = ROOT / "glmm_pb" / "kernels"
    for cached in own.rglob("*.nb[ic]"):
        copy = installed / cached.relative_to(own)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(cached, copy)
    # numba trusts its cache if the source has the same date.
    for source in installed.rglob("*.py"):
        shutil.copystat(own / source.relative_to(installed), source)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_from_elsewhere(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    python = tmp_path / "env" / "bin" / "python"
    # Borrow the dependencies, so that this needs no network.
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    offline, target = ("--no-deps", "--no-index", "--no-build-isolation"), f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(python, "-m", "pip", "wheel", *offline, "-w", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    run(python, "-m", "pip", "install", *offline, "--ignore-installed", target)
    for name in ("show/report/report.html.j2", "app/templates/page.html.j2", "app/static/page.js"):
        assert (packages / "glmm_pb" / name).exists()
    borrow_kernels(packages / "glmm_pb" / "kernels")
    out = run(
        python.with_name("glmm-pb"),
        "sensitivity",
        "--example",
        "catheters",
        "--details",
        cwd=tmp_path,
    )
    assert "-1.35  (-2.04, -0.67)" in out


def test_the_adjusted_estimate_loads_no_slow_library():
    script = (
        "import sys, glmm_pb as pb; repr(pb.adjust(pb.load_example('catheters'))); "
        "print({'pymc', 'matplotlib', 'scipy.stats', 'xarray'} & set(sys.modules))"
    )
    assert run(sys.executable, "-c", script).strip() == "set()"
