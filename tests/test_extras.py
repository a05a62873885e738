"""Each extra names what its users import. A fuller install would hide what it lacks."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
OURS = {"tcn_lightning", "benchmarks", *(path.stem for path in (ROOT / "tests").iterdir())}
DISTRIBUTIONS = {
    "chronos": "chronos-forecasting",
    "hydra": "hydra-core",
    "hydra_plugins.hydra_submitit_launcher": "hydra-submitit-launcher",
    "mlflow": "mlflow-skinny",
    "yaml": "pyyaml",
}
# These import an extra outright, and are imported only after `import_extra` has found it.
BEHIND_A_DOOR = {"sweeps/tpe.py": ["search"]}
BENCHMARK = (ROOT / "scripts/benchmark").read_text()


def provided(*extras):
    names = set()
    for wanted in (*PROJECT["dependencies"], *(x for extra in extras for x in EXTRAS[extra])):
        name, inner = re.match(r"([\w-]+)(?:\[(.*)\])?", wanted).groups()
        names |= provided(*inner.split(",")) if name == "tcn-lightning" else {name}
    return names


def distribution(module):
    """None for our own modules and Python's."""
    top = module.partition(".")[0]
    if top == "hydra_plugins":
        return DISTRIBUTIONS.get(".".join(module.split(".")[:2]))
    ours = top in OURS or top in sys.stdlib_module_names
    return None if ours else DISTRIBUTIONS.get(top, top.replace("_", "-"))


def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imported(nodes):
    modules = [one.name for x in nodes if isinstance(x, ast.Import) for one in x.names]
    modules += [x.module for x in nodes if isinstance(x, ast.ImportFrom)]
    return set(map(distribution, modules)) - {None}


def asked_for(path):
    """The module and the extra of each `import_extra`."""
    return re.findall(r'import_extra\("([\w.]+)", "(\w+)"\)', path.read_text(encoding="utf-8"))


def test_the_package_imports_only_the_core_and_the_extras_that_it_names():
    files = list((ROOT / "tcn_lightning").rglob("*.py"))
    named = {pair for path in files for pair in asked_for(path)}
    assert len(named) > 8
    assert [pair for pair in named if distribution(pair[0]) not in provided(pair[1])] == []
    for path in files:
        extras = {extra for _, extra in asked_for(path)}
        extras.update(BEHIND_A_DOOR.get(f"{path.parent.name}/{path.name}", ()))
        assert imported(nodes_of(path)) <= provided(*extras), path


def test_the_tests_are_collected_with_the_lean_extra_and_run_with_the_full_one():
    for path in (ROOT / "tests").rglob("*.py"):
        nodes = nodes_of(path)
        assert imported(nodes[0].body) <= provided("test"), path
        assert imported(nodes) <= provided("test-all"), path


def benchmarks():
    cases = re.findall(r'  ([\w| ]+)\) "\$root/scripts/setup" ?([\w,]*)', BENCHMARK)
    return [(name, extras) for names, extras in cases for name in names.split(" | ")]


@pytest.mark.parametrize(("name", "extras"), benchmarks())
def test_a_benchmark_gets_what_it_imports(name, extras):
    files = [*ROOT.glob(f"benchmarks/{name}.py"), *ROOT.glob(f"benchmarks/{name}/*.py")]
    needed = imported([node for path in files for node in nodes_of(path)])
    assert files and needed <= provided(*filter(None, extras.split(",")))
