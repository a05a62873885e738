"""Finding the files of a named dataset, and fetching those that are missing."""

import hashlib
import os
import shutil
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path

from platformdirs import user_cache_path
from tqdm import tqdm

from tcn_lightning.atomic import replacing
from tcn_lightning.console import log
from tcn_lightning.data.spec import PublishedFile
from tcn_lightning.errors import UserError
from tcn_lightning.settings import expanded

SAMPLES = Path(__file__).parent / "samples"
TIMEOUT = 30
# Stand-ins for addresses that are gone. Stored runs name the old ones, so those stay in conf/.
STAND_INS = {
    "https://www.nrel.gov/grid/assets/downloads/al-pv-2006.zip": {
        "name": "solar_AL.txt.gz",
        "url": "https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/"
        "master/solar-energy/solar_AL.txt.gz",
    }
}


def cache_folder() -> Path:
    return user_cache_path("tcn-lightning", appauthor=False)


def locate(dataset: str, file: PublishedFile, verify: Callable[[Path], None]) -> Path:
    """The file's path. One that is in place is used as it is; a download must pass `verify`."""
    folders = [cache_folder() / "data"]
    if data_folder := os.environ.get("TCN_DATA_DIR"):
        folders.insert(0, expanded(data_folder))
    inside = Path(file.folder or dataset)
    places = [folder / inside / file.name for folder in (*folders, SAMPLES)]
    for place in places:
        for name in (file.name, *file.also):
            if place.with_name(name).is_file():
                return place.with_name(name)
    if stand_in := STAND_INS.get(file.url or ""):
        log.warning(
            f"The address of {file.name} is gone, so {stand_in['name']} stands in. Scores may "
            f"differ from the published ones. If you have the original, put it at {places[0]}."
        )
        return locate(dataset, file.model_copy(update=stand_in), verify)
    if file.url is None:
        source = f", from {file.source}" if file.source else ""
        raise UserError(
            f"Dataset {dataset} needs the file {file.name}{source}. Put it at {places[0]}."
        )
    destination = places[0] if _can_create(places[0]) else places[-2]
    with replacing(destination) as scratch:
        try:
            _fetch(file.url, scratch, file.name)
            for kind, expected in (("sha256", file.sha256), ("md5", file.md5)):
                if expected and (found := digest(scratch, kind)) != expected:
                    raise UserError(f"its {kind} is {found}, not {expected}")
            verify(scratch)
        except (OSError, HTTPException, UserError) as error:
            reason = str(getattr(error, "reason", error)).rstrip(".")
            raise UserError(
                f"Could not download {file.name} ({reason}).\n"
                f"  Get it from {file.url}\n  and put it at {places[0]}"
            ) from error
    return destination


def _can_create(path: Path) -> bool:
    existing = next(parent for parent in path.absolute().parents if parent.exists())
    return os.access(existing, os.W_OK) and bool(existing.stat().st_mode & 0o222)


def digest(path: Path, kind: str = "sha256") -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, kind).hexdigest()


def _fetch(url: str, destination: Path, name: str) -> None:
    with urllib.request.urlopen(url, timeout=TIMEOUT) as response, destination.open("wb") as out:
        size = int(response.headers.get("Content-Length") or 0) or None
        with tqdm.wrapattr(out, "write", size, desc=name, mininterval=1) as counted:
            shutil.copyfileobj(response, counted)
        if size and out.tell() != size:
            raise UserError(f"the transfer ended after {out.tell():,} of {size:,} bytes")
