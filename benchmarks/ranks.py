"""A default run on one CPU rank and on several, each rank with one thread."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.folder import RunFolder


def timed(ranks: int, overrides: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        words = [*overrides, "trainer=cpu", f"trainer.devices={ranks}", "logger=none"]
        command = [sys.executable, "-m", "tcn_lightning.train", *words, f"hydra.run.dir={folder}"]
        started = time.perf_counter()
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        if subprocess.run(command, stdout=subprocess.DEVNULL, env=environment).returncode:
            sys.exit(1)
        seconds = time.perf_counter() - started
        metrics = RunFolder(Path(folder)).metrics()
    scores = {key: metrics[key] for key in ("fit_seconds", "val/wape", "test/wape")}
    return {"whole command": seconds} | scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", default=["dataset=ree_demand"], help="for train")
    parser.add_argument("--ranks", type=int, default=2)
    arguments = parser.parse_args()
    one, several = (pd.Series(timed(n, arguments.overrides)) for n in (1, arguments.ranks))
    columns = {"1 rank": one, f"{arguments.ranks} ranks": several, "ratio": several / one}
    print(frame_table(pd.DataFrame(columns).reset_index(names="")))


if __name__ == "__main__":
    main()
