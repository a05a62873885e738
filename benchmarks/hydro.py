"""The hydro example of Lässig (2021): experiment=tcn_hydro beside Darts' own TCN."""

import numpy as np

from benchmarks.peers import Darts
from benchmarks.problems import Problem, fit_ours

EXPERIMENT, SEEDS = "experiment=tcn_hydro", range(3)
ARTICLE = {"n_epochs": 20, "dropout": 0, "weight_norm": True, "kernel_size": 7, "num_filters": 4}


def main() -> None:
    problem = Problem.of([EXPERIMENT])
    panel, task = problem.data.panel, problem.data.task
    days = np.eye(31, dtype=np.float32)[panel.times(np.arange(len(panel))).day - 1]
    results: dict[str, list[tuple[float, float]]] = {"tcn_shifted": [], "Darts": []}
    for seed in SEEDS:
        ours = fit_ours([EXPERIMENT, f"seed={seed}"])
        results["tcn_shifted"].append((problem.r2(problem.ours(ours.trained.model)), ours.seconds))
        darts = Darts(problem, days, None, random_state=seed, **ARTICLE)
        seconds = darts.fit(task.split.test)
        results["Darts"].append((problem.r2(darts.backtest(problem)), seconds))
    for name, runs in results.items():
        r2, fits = np.array(runs).T
        print(f"{name:12} R2 {r2.mean():.3f} (seeds: {r2.round(3)}), fit {fits.mean():.1f} s")


if __name__ == "__main__":
    main()
