"""Draw the manual's pictures again: python scripts/draw_pictures.py NAME ... [--suite FOLDER]

The runs behind them stay in outputs/pictures, so a second drawing trains nothing.
"""

import argparse
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.patches import FancyBboxPatch

from tcn_lightning.reports.plots import GREY, INK, picture

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs/pictures"
WORK = ROOT / "outputs/pictures"
READ = "#eceef1"
LEARNT = "#d6e6fa"
PRETRAINED = "#dcefd9"
AFTER = "#fdebd0"
# Each box has its column, row, colour and text.
BOXES = {
    "window": (0, 0, READ, "Window\nvalues, changes\nand covariates"),
    "history": (0, 1, READ, "History\nthe last 66 cycles"),
    "known": (0, 2, READ, "Known in advance\ncovariates, calendar\nand the series"),
    "named": (1, 0, LEARNT, "The named model\nTCN, TCAN, LSTM\nor your own"),
    "adapter": (1, 2, LEARNT, "Adapter\nwhat these mean\nin this dataset"),
    "cycles": (2, 1, PRETRAINED, "TCN, regressions\nand attention over\nearlier cycles"),
    "decoder": (3, 1, PRETRAINED, "Decoder\nthe point and band\nof each step"),
    "calibration": (4, 1, AFTER, "Calibration\nby recent residuals"),
    "table": (5, 1, READ, "q10, q50, q90\nand the mean,\nwithin bounds"),
}
ARROWS = (
    "history cycles decoder calibration table",
    "window named decoder",
    "known adapter cycles",
    "adapter decoder",
)
WIDTH = 0.8
HEIGHT = 0.72


def command(line: str) -> None:
    words = shlex.split(line.removeprefix("tcn-lightning "))
    subprocess.run([sys.executable, "-m", "tcn_lightning", *words], cwd=WORK, check=True)


def model() -> None:
    with picture(PICTURES / "model.png", 11, 3.5) as figure:
        axes = figure.subplots()
        axes.set(xlim=(-0.45, 5.45), ylim=(2.45, -0.45))
        axes.axis("off")
        boxes = {}
        for name, (x, y, colour, text) in BOXES.items():
            corner = x - WIDTH / 2, y - HEIGHT / 2
            boxes[name] = FancyBboxPatch(corner, WIDTH, HEIGHT, "round,pad=0", fc=colour, ec=GREY)
            axes.add_patch(boxes[name])
            axes.text(x, y, text, ha="center", va="center", color=INK)
        for chain in map(str.split, ARROWS):
            for start, end in zip(chain, chain[1:], strict=False):  # noqa: RUF007
                bent = end == "decoder" and start != "cycles"
                style = {"arrowstyle": "->", "patchA": boxes[start], "patchB": boxes[end]}
                style |= {"connectionstyle": "angle,angleA=0,angleB=90" if bent else "arc3"}
                axes.annotate("", BOXES[end][:2], BOXES[start][:2], arrowprops=style)
        keys = {"window": "data", "cycles": "pretrained", "named": "learnt from your data"}
        keys["calibration"] = "follows the errors"
        figure.legend([boxes[x] for x in keys], keys.values(), loc="outside lower center", ncols=4)


def tutorial() -> None:
    """Its own commands, but for the sweep."""
    page = (ROOT / "docs/tutorial.md").read_text().replace("\\\n", "")
    (script,), shell = (re.findall(rf"```{x}\n(.*?)```", page, re.S) for x in ("python", "sh"))
    subprocess.run([sys.executable, "-c", script], cwd=WORK, check=True)
    shutil.rmtree(WORK / "models", ignore_errors=True)
    for line in "".join(shell).splitlines():
        if " -m " not in line:
            command(line)
    drawn = {"data": "tutorial_data", "models/first/forecast": "forecast"}
    for source, name in (drawn | {"tomorrow": "tutorial_tomorrow"}).items():
        shutil.copy(WORK / f"{source}.png", PICTURES / f"{name}.png")


def explained(name: str, overrides: str) -> None:
    command(f"train {overrides} logger=none hydra.run.dir={name}")
    command(f"explain run={name} logger=none")
    shutil.copy(WORK / name / f"explain/{name}.png", PICTURES)


def suite(folder: Path, out: Path) -> None:
    models = "--models", "tcn", "pretrained", "Chronos-2", "LightGBM"
    for name, words in (("suite", models), ("cost", ())):
        benchmark = [sys.executable, "-m", f"benchmarks.{name}", folder, "--out", out, *words]
        subprocess.run(benchmark, cwd=ROOT, check=True)  # type: ignore[arg-type]
        shutil.copy(out / f"{name}.png", PICTURES)


EXPLAINED = {
    "attention_map": "experiment=tcan_solar",
    "cycles": "model=pretrained dataset=pv_sample dataset.stride=1d dataset.past=[] "
    "dataset.future=[ghi,temperature]",
    "seasonality": "experiment=tcna_bike",
    "regimes_close_up": "experiment=tcna_volatility model.calendar=false model.level=true",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=["model", "tutorial", "suite", *EXPLAINED])
    parser.add_argument("--suite", type=Path, default=Path("suite"), help="the folder of its tasks")
    parser.add_argument("--out", type=Path, default=WORK / "suite", help="of its results")
    asked = parser.parse_args()
    drawers: dict[str, Callable[[], None]] = {"model": model, "tutorial": tutorial}
    drawers["suite"] = partial(suite, asked.suite.resolve(), asked.out.resolve())
    drawers |= {name: partial(explained, name, words) for name, words in EXPLAINED.items()}
    WORK.mkdir(parents=True, exist_ok=True)
    for name in asked.names:
        drawers[name]()
