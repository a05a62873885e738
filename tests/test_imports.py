"""Imports run one way."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "tcn_lightning"
COMMANDS = {"train", "describe", "predict", "evaluate", "explain", "report", "export", "__init__"}
LAYERS = [
    {"errors"},
    {"atomic", "console", "settings"},
    {"batch"},
    {"data", "nn"},
    {"config", "models"},
    {"evaluation", "explanations"},
    {"reports"},
    {"runs"},
    {"api", "sweeps"},
    COMMANDS,
]
HEIGHT = {part: height for height, parts in enumerate(LAYERS) for part in parts}


def imports():
    """Each part of the package with the dotted names that it imports, in functions too."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = [node.module] if isinstance(node, ast.ImportFrom) else []
                for name in node.names:
                    yield part, ".".join([*module, name.name]).split(".")


def test_a_part_imports_only_lower_ones():
    pairs = {(part, name[1]) for part, name in imports() if name[0] == "tcn_lightning"}
    assert len(pairs) > 50
    assert [(a, b) for a, b in pairs if a != b and HEIGHT[a] <= HEIGHT[b]] == []


def test_hydra_and_wandb_stay_at_the_edges():
    def users(library):
        return {part for part, name in imports() if name[0] == library}

    assert users("wandb") == {"runs"}
    assert users("hydra") <= {"config", "sweeps", "train", "describe"}
