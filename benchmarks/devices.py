"""What this machine's GPU gains: by precision, and by several runs at a time on it."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import torch

from tcn_lightning.reports.tables import frame_table


def timed(runs: int, overrides: list[str]) -> dict[str, float]:
    """`runs` seeds at the same time."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*overrides, f"seed=range({runs})", "logger=none", "save_forecasts=false"]
        words += ["hydra/launcher=parallel", f"hydra.launcher.workers={runs}"]
        command = [sys.executable, "-m", "tcn_lightning.train", *words, f"hydra.sweep.dir={folder}"]
        started = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            print(f"{' '.join(overrides)}: {done.stderr.strip()}", file=sys.stderr)
            return {}
        seconds, results = time.perf_counter() - started, pd.read_csv(Path(folder) / "results.csv")
    return {
        "val/wape": results["val/wape"].mean(),
        "fit seconds": results["fit_seconds"].mean(),
        "runs an hour": 3600 * runs / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for train, such as dataset=ree_demand")
    parser.add_argument("--runs", nargs="+", type=int, default=[2, 4], help="at a time on a GPU")
    arguments = parser.parse_args()
    setups = [("trainer=cpu", 1)]
    if torch.cuda.is_available():
        print(f"{torch.cuda.device_count()} x {torch.cuda.get_device_name()}")
        setups += [(f"trainer={name}", 1) for name in ("auto", "gpu", "gpu_fp16")]
        setups += [("trainer=auto", runs * torch.cuda.device_count()) for runs in arguments.runs]
        setups += [("trainer=multi_gpu", 1)] * (torch.cuda.device_count() > 1)
    else:
        print("PyTorch sees no GPU, so only the CPU is measured.")
    table = pd.DataFrame(
        {"set-up": setup, "at a time": runs} | timed(runs, [*arguments.overrides, setup])
        for setup, runs in setups
    )
    if "runs an hour" not in table:
        sys.exit(1)
    print(frame_table(table.assign(speed=table["runs an hour"] / table["runs an hour"].iloc[0])))


if __name__ == "__main__":
    main()
