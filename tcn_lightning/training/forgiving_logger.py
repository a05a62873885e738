"""Lightning calls its loggers unguarded, so an outage of one would fail the run."""

from collections.abc import Callable
from typing import Any

from lightning.pytorch.loggers import Logger

from tcn_lightning.console import forgiving, log

ACTIONS = {
    **dict.fromkeys(("log_metrics", "log_hyperparams", "log_graph", "save"), "log"),
    "after_save_checkpoint": "store a checkpoint",
    "finalize": "finish the run",
}
MOST_FAILURES = 5  # each may have waited for a timeout


def forgive(logger: Logger, name: str) -> None:
    """Make its methods warn where they would raise. It keeps its class, which callbacks check."""
    failures = 0

    def guarded(method: Callable[..., object], action: str) -> Callable[..., None]:
        def call(*args: Any, **kwargs: Any) -> None:
            nonlocal failures
            if failures >= MOST_FAILURES:
                return
            with forgiving(name, action):
                method(*args, **kwargs)
                return
            failures += 1
            if failures == MOST_FAILURES:
                log.warning(f"{name} gets nothing more from this run.")

        return call

    for method, action in ACTIONS.items():
        setattr(logger, method, guarded(getattr(logger, method), action))
