"""Errors that the user can fix, and the wording that helps them do so."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class UserError(Exception):
    """Bad input. The message names the cause and the fix; commands print it without a traceback.

    Where a caller may have better advice, the `cause` and the `advice` are given apart, with the
    `key` that the advice names, such as dataset.duplicates, and the `value` that it suggests.
    """

    def __init__(self, cause: str, advice: str = "", key: str = "", value: str = "...") -> None:
        super().__init__(cause)
        self.cause = cause
        self.advice = advice
        self.key = key
        self.value = value
        self.file = ""
        self.hints: list[str] = []

    def __str__(self) -> str:
        return " ".join(filter(None, (self.cause, self.advice, *self.hints)))


class NoSeriesError(UserError):
    """No series of the data can be forecast. Other parts of a fleet may still have some."""


@contextmanager
def about(file: str, *hints: str) -> Iterator[None]:
    """Errors within are about this `file`. `hints` say what else may settle them."""
    try:
        yield
    except UserError as error:
        error.file = error.file or file
        error.hints += hints
        raise


def suggest(wrong: str, valid: Iterable[str], prefix: str = "") -> str:
    """A sentence that offers the valid name nearest to `wrong`, or else lists the choices."""
    names = list(valid)
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(wrong.casefold(), folded, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {prefix + folded[nearest[0]]!r}?"
    return f"Choose from {listing(names, 25)}."


def listing(names: Iterable[object], most: int = 6) -> str:
    """The first `most` names, and a count of the rest."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UserError(
            f"This needs the '{extra}' extra ({module} is missing). "
            f'Run: pip install "tcn-lightning[{extra}]"'
        ) from error
