"""Worker processes on this machine.

A worker takes job after job, so torch is imported once. One that dies fails only its own job.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from tcn_lightning.console import log_to_console
from tcn_lightning.launchers.workers import Environment


class _Worker:
    def __init__(self, work: bytes, environment: Environment) -> None:
        context = multiprocessing.get_context("spawn")
        self.environment = environment
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, work, environment), daemon=True)
        self.process.start()
        theirs.close()

    def end(self) -> None:
        self.process.kill()
        self.process.join()


class Pool:
    """`work` does one job in a worker, and returns whether it went well."""

    def __init__(self, work: Callable[[Any], bool]) -> None:
        self._work = cloudpickle.dumps(work)
        self._idle: list[_Worker] = []  # kept between the rounds of a search

    def run(
        self, jobs: Sequence[Any], environments: Sequence[Environment]
    ) -> Iterator[tuple[Any, str | None]]:
        """Each job as it ends, with the cause if its worker died. Each environment has a worker."""
        self._idle += [_Worker(self._work, x) for x in environments[len(self._idle) : len(jobs)]]
        waiting = deque(jobs)
        busy: dict[Any, tuple[_Worker, Any]] = {}
        while waiting or busy:
            while waiting and self._idle:
                worker = self._idle.pop()
                if not worker.process.is_alive():
                    worker = _Worker(self._work, worker.environment)
                worker.connection.send(waiting[0])
                busy[worker.connection] = worker, waiting.popleft()
            for connection in wait(list(busy)):
                worker, job = busy.pop(connection)
                self._idle.append(worker)
                yield job, _collect(worker)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()


def _collect(worker: _Worker) -> str | None:
    try:
        if not worker.connection.recv():
            worker.end()  # after a CUDA error it would fail every later job
    except (EOFError, ConnectionError):
        worker.process.join()
        code = worker.process.exitcode
        return f"Its worker died with exit code {code}, perhaps for lack of memory."
    return None


def _serve(connection: Connection, pickled_work: bytes, environment: Environment) -> None:
    os.environ.update(environment)  # before torch is imported
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher ends its workers
    if hasattr(signal, "SIGUSR2"):  # SLURM's warning of the time limit is for the launcher too
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    threading.Thread(target=_end_with_launcher, daemon=True).start()
    work = cloudpickle.loads(pickled_work)
    log_to_console(logging.CRITICAL)
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            connection.send(work(connection.recv()))


def _end_with_launcher() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
