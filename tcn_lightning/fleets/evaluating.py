"""A backtest of a fleet, part by part."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext

import pandas as pd
import pyarrow.parquet as pq
import torch

from tcn_lightning.atomic import replacing
from tcn_lightning.backtest.evaluation import Keep, PartialScores
from tcn_lightning.fleets.parts import PartsFolder
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.writing import ParquetAppender

ROWS_AT_ONCE = 500_000


def store_tally(
    folder: PartsFolder,
    backtest: Callable[[Selection, Keep | None], PartialScores],
    keeps: bool,
    at: int,
) -> None:
    with ParquetAppender.at(folder.file(at, "parquet")) if keeps else nullcontext() as forecasts:
        tally = backtest(folder.parts[at], forecasts.append if forecasts else None)
    with replacing(folder.file(at, "pt")) as scratch:
        torch.save(tuple(tally), scratch)


def stored_tallies(folder: PartsFolder, done: Sequence[int]) -> list[PartialScores]:
    return [PartialScores(*torch.load(folder.file(at, "pt"), weights_only=True)) for at in done]


def stored_forecasts(folder: PartsFolder, done: Sequence[int]) -> Iterator[pd.DataFrame]:
    for at in done:
        with pq.ParquetFile(folder.file(at, "parquet")) as file:
            yield from (batch.to_pandas() for batch in file.iter_batches(ROWS_AT_ONCE))
