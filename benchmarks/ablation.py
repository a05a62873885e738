"""Validation WAPE of model=tcn with one of its parts left out at a time."""

import argparse

import pandas as pd

from benchmarks.problems import fit_ours
from tcn_lightning.reports.tables import frame_table

DATASETS = "ree_demand", "ev_demand", "pv_sample"
PARTS = (
    "model.in_context=false",
    "model.level=false",
    "model.relative=false",
    "model.context=false",
    "model.shifts=0",
    "dataset.short_history=false",
    "fallback=false",
    "epoch_margin=0",
    "model.seasonal=false",
    "model.slow_cycles=0",
    "model.calendar=false",
    "dataset.holidays=null",
    "model.decoder=linear",
    "model.head=point",
    "model.dropout=0",
    "model.weight_decay=0",
    "model.averaging=0",
    "optimizer=adamw",
    "model.schedule=constant",
    "dataset.thinning=1",
    "dataset.origins_per_pass=1",
)
CHANGES = {"defaults": (), "seed=1": ("seed=1",)} | {part: (part,) for part in PARTS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", nargs="+", choices=DATASETS, default=list(DATASETS))
    for dataset in parser.parse_args().datasets:
        rows = []
        for name, change in (CHANGES | {"all of these": PARTS}).items():
            overrides = [f"dataset={dataset}", *change]
            run = fit_ours(overrides)
            wape = (run.trained.validation or {})["val/wape"]
            rows.append({"change": name, "wape": wape, "fit_seconds": run.seconds})
        table = pd.DataFrame(rows)
        table["against_defaults"] = (table["wape"] / table["wape"][0] - 1).map("{:+.1%}".format)
        print(f"\n{dataset}\n{frame_table(table)}", flush=True)


if __name__ == "__main__":
    main()
