"""The folds of a cross-validation: blocks of time, end to end, up to the test part.

    fold 1   training ........ | val | scored |
    fold 2   training ................. | val | scored |
    final    training ..........................| val  | test |

A fold is a whole task of its own, on the rows up to the end of its block.
"""

from dataclasses import replace

import numpy as np

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.splits import before
from tcn_lightning.data.task import Task, define_task
from tcn_lightning.errors import about

SCORED_SHARE = 0.4  # of the steps before the test part; with more, early folds would learn little


def block_length(task: Task, folds: int) -> int:
    """In whole strides, so that each fold's origins keep the hour of the test's."""
    split = task.split
    stride = round(task.cadence.per_day) if task.day_ahead else task.steps("stride")
    wanted = min(split.test - split.val, int(SCORED_SHARE * split.test / folds))
    shortest = task.lead + (stride if task.day_ahead else 0)
    return stride * max(wanted // stride, -(-shortest // stride))


def fold_of(panel: Panel, task: Task, fold: int, folds: int) -> tuple[Panel, Task]:
    """The rows that this fold of `task` may see, and its task. Its test part is its block."""
    spec = task.spec.model_copy(update={"isolate_test": False})  # all windows score alike
    split = task.split
    length = block_length(task, folds)
    end = max(split.test - (folds - fold) * length, 1)
    known = before(panel, np.minimum(task.starts_of("test", panel), end))
    parts = {
        "test": length,
        "val": spec.val if isinstance(spec.val, float) else split.test - split.val,
        "horizon": spec.horizon if task.day_ahead else task.horizon,
        "nested": False,
    }
    with about("", f"That is in fold {fold} of {folds}; fewer folds leave more data."):
        own = define_task(known, spec.model_copy(update=parts))
    note = f"fold {fold} of {folds}: its test part is a block of the rows before the real one"
    # With these two, the run finds and reads its data again as any other does.
    own = own.model_copy(update={"spec": spec, "fingerprint": task.fingerprint})
    return replace(known, notes=(*known.notes, note)), own
