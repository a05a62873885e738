"""The text of `train --help`."""

import re
import textwrap

from tcn_lightning.config.defaults import CONF, GROUPS, options

HEAD = """Train a forecaster, or with -m a sweep of them.

  tcn-lightning train
  tcn-lightning train -m model=tcan,tcn dataset=ree_demand
  tcn-lightning train -m model=tcn,mlp folds=4
  tcn-lightning train dataset=file dataset.path=load.csv dataset.target=load dataset.horizon=24
  tcn-lightning train -m sweep=demand_grid hydra/launcher=slurm dry_run=true
"""
FOOT = """
Set any key with key=value. --cfg job prints them all, and docs/configuration.md explains them.
tcn-lightning --help lists the other commands."""
# By the shared file that an experiment starts from.
PAPERS = {
    "_demand": "TCN for demand (2020)",
    "_tcan": "TCAN (2021)",
    "_tcnn": "TCNN for solar (2020)",
    "_tcna": "TCNA (2023)",
    "_plain": "Darts' TCN (2021)",
}


def _paper_of(experiment: str) -> str:
    while experiment not in PAPERS:
        text = (CONF / "experiment" / f"{experiment}.yaml").read_text(encoding="utf-8")
        experiment = re.findall(r"(?m)(?:^  - |defaults: \[)(_\w+)", text)[0]
    return PAPERS[experiment]


def _listed(title: str, names: list[str]) -> str:
    return textwrap.fill(
        ", ".join(names), 100, initial_indent=f"  {title:<23}", subsequent_indent=" " * 25
    )


def usage() -> str:
    lines = [HEAD, "Choose with group=option:"]
    lines += [
        _listed(group, options(group)) for group in (*GROUPS, "debug", "sweep", "hydra/launcher")
    ]
    lines.append("\nexperiment=option repeats a paper's set-up:")
    papers = {name: _paper_of(name) for name in options("experiment")}
    lines += [
        _listed(paper, [n for n in papers if papers[n] == paper]) for paper in PAPERS.values()
    ]
    return "\n".join([*lines, FOOT])
