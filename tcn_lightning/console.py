"""What commands print: progress as plain lines, and errors without a traceback."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tcn_lightning.errors import UserError

log = logging.getLogger("tcn_lightning")
INTERRUPTED = 130


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def log_to_console(level: int = logging.INFO, to_stderr: bool = False) -> None:
    handler = logging.StreamHandler(sys.stderr if to_stderr else sys.stdout)
    handler.setLevel(level)
    log.handlers[:] = [handler]
    log.setLevel(logging.INFO)
    log.propagate = False


@contextmanager
def log_to_file(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8")
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


@contextmanager
def silenced() -> Iterator[None]:
    before = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = before


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's tips and its advice on set-ups that we choose on purpose."""
    hidden = dict.fromkeys(
        ("lightning.pytorch", "lightning.fabric", "lightning_fabric", "pytorch_lightning"),
        logging.ERROR,
    )
    asked_for = ("lightning.pytorch.profilers", "lightning.pytorch.callbacks")
    wanted = hidden | dict.fromkeys(asked_for, logging.INFO)
    loggers = list(map(logging.getLogger, wanted))
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")
        for logger in loggers:
            logger.setLevel(wanted[logger.name])
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextmanager
def forgiving(logger: str, action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning(
            f"{logger} could not {action} ({type(error).__name__}). The local files are complete."
        )


def run_command(command: Callable[[], None], to_stderr: bool = False) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # names from files may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.raiseExceptions = False  # training goes on if a terminal or pipe is closed
    log_to_console(to_stderr=to_stderr)
    with exit_on_user_error():
        command()


@contextmanager
def exit_on_user_error() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        if os.environ.get("TCN_TRACEBACK"):
            raise
        sys.exit(f"error: {error}")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        if error.errno is None or os.environ.get("TCN_TRACEBACK"):
            raise
        sys.exit(f"error: {error.strerror}: {error.filename or 'see the last step above'}")
    except MemoryError:
        if os.environ.get("TCN_TRACEBACK"):
            raise
        sys.exit("error: Out of memory. Give fewer rows, series or columns, or run it with more.")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)
