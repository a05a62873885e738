"""Origins that lie whole cycles apart, which one pass of the pretrained network serves together."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData

MOST_ORIGINS = 32  # each one attends over all the cycles of its pass
MOST_CYCLES_APART = 8
SAMPLED_CYCLES = 24  # of a chain in a sample: longer ones would leave it few series and hours
MOST_CANDIDATES = 1_000_000


class Chains(NamedTuple):
    """Stretches of which only every `spacing`-th origin is wanted."""

    stretches: Stretches
    spacing: int
    places: Seconds  # of those origins, among the ones that were asked for


def chains_of(origins: Stretches, data: TaskData, cycle: int) -> Iterator[Chains]:
    """`origins` holds one in each stretch. The chains come in groups of one length."""
    order = np.lexsort((origins.starts, origins.starts % cycle, origins.rows))
    starts = origins.starts[order]
    apart = np.diff(starts)
    linked = (np.diff(origins.rows[order]) == 0) & (apart > 0) & (apart % cycle == 0)
    linked &= apart <= MOST_CYCLES_APART * cycle
    if data.task.cadence.clock_change:
        clock = data.scaled.clock[starts.clip(max=len(data.panel) - 1)]
        linked &= np.diff(clock) == apart * data.task.cadence.seconds
    spacing = int(np.bincount(apart[linked]).argmax()) if linked.any() else cycle
    begins = np.r_[True, ~linked | (apart != spacing)]
    within = np.arange(len(order)) - np.flatnonzero(begins)[begins.cumsum() - 1]
    firsts = np.flatnonzero(within % MOST_ORIGINS == 0)
    lengths = np.diff(firsts, append=len(order))
    for length in np.unique(lengths).tolist():
        places = order[firsts[lengths == length, None] + np.arange(length)]
        stretches = replace(origins[places[:, 0]], origins=(length - 1) * spacing + 1)
        yield Chains(stretches, spacing, places.ravel())


def sample_of_chains(stretches: Stretches, data: TaskData, cycle: int, count: int) -> Stretches:
    """About `count` single origins that make whole chains, and the same every time."""
    random = np.random.default_rng(0)
    rows = random.permutation(np.unique(stretches.rows))
    kept = math.ceil(MOST_CANDIDATES * len(rows) / max(len(stretches) * stretches.origins, 1))
    origins = stretches[np.flatnonzero(np.isin(stretches.rows, rows[:kept]))].singles()
    origins = origins[np.flatnonzero(origins.starts + data.task.lead < origins.ends)]
    origins = origins.measured(data.scaled)
    if len(origins) <= count:
        return origins
    chain = origins.starts // (SAMPLED_CYCLES * cycle) * cycle + origins.starts % cycle
    _, chain = np.unique(chain * len(data.panel.series) + origins.rows, return_inverse=True)
    return origins[random.permutation(chain.max() + 1)[chain].argsort(kind="stable")[:count]]
