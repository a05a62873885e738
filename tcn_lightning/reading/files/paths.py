"""The files that a source stands for: one, a list, a folder, a pattern or an archive."""

import glob
import os
import re
import tarfile
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.reading.cells.table import matching
from tcn_lightning.reading.files import sources
from tcn_lightning.reading.files.delimited import NUMBER
from tcn_lightning.reading.files.sources import File
from tcn_lightning.settings import expanded

Location = str | os.PathLike[str]
Locations = Location | Sequence[Location]
NO_DATA = "If that file is no data, name the right ones: dataset.member."


def paths_of(source: Locations) -> list[Path]:
    """Those of a list in its order; those of a folder or a pattern by name."""
    if not isinstance(source, str | os.PathLike):
        return list(dict.fromkeys(path for one in source for path in paths_of(one)))
    path = expanded(source)
    if path.is_dir():
        inside = {one.relative_to(path).as_posix(): one for one in sorted(path.rglob("*"))}
        if any(name.endswith(".parquet") for name in inside):  # its writers keep notes under these
            inside = {name: x for name, x in inside.items() if not re.search(r"(^|/)_[^=]*$", name)}
        found = [one for name, one in inside.items() if one.is_file() and sources.is_data(name)]
        if found:
            return found
        raise UserError(f"The folder {path} holds no data files. Check the path.")
    if path.exists():
        return [path]
    if matches := sorted(glob.glob(str(path), recursive=True)):  # noqa: PTH207
        return paths_of(matches)
    near = [one.name for one in path.parent.glob("*.*")]
    hint = suggest(path.name, near) if near else ""
    raise UserError(
        f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}"
    )


def paths_present(sources: Sequence[Location]) -> list[Path]:
    """Where some may be absent, as a run's joined files are if newer data has their columns."""
    found = []
    for source in sources:
        with suppress(UserError):
            found += paths_of(source)
    return found


def files_of(source: Locations, spec: ReadingSpec, archives: ExitStack) -> list[File]:
    """The archives among them stay open until `archives` closes."""
    paths = paths_of(source)
    if len(paths) > 1:  # the files to join may lie among the others
        joined = {path.resolve() for path in paths_present([one.path for one in spec.join])}
        paths = [path for path in paths if path.resolve() not in joined] or paths
    if not paths:
        raise UserError("The list of files is empty. Name at least one.")
    for folder in {x for path in paths for x in path.parents}:
        if (folder / "_delta_log").is_dir():
            raise UserError(f"{folder} is a Delta table, whose files keep deleted rows. Export it.")
    root = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    files = []
    for folder in (root, *root.parents):  # a lone partition, such as meter=17, still says its name
        if "=" in folder.name and folder.name.split("=")[0] in spec.named_columns:
            root = folder.parent
    for path in paths:
        name = path.absolute().relative_to(root).as_posix()
        with sources.refusing_damage(name):
            members = _members(path, spec, archives) if path.is_file() else []
            members = _with_target(members, spec.target)
        members = [x._replace(name=f"{name}/{x.name}", hints=(NO_DATA,)) for x in members]
        files += members or [File.at(path, name)]
    return files


def _with_target(members: list[File], targets: Sequence[str]) -> list[File]:
    """Without the tables of metadata, if some members have a target among their headings."""

    def lacks_target(member: File) -> bool:
        with member.open() as stream:
            head = stream.read(2**16)
        lines = "\n".join(head.decode(page, "ignore") for page in ("utf-8", "cp1252")).splitlines()
        rows = (list(map(str.strip, re.split('[,;\t|"]', line))) for line in lines)
        cells = [cell for row in rows if not any(map(NUMBER.fullmatch, row)) for cell in row]
        return b"\0" not in head and not any(matching(target, cells) for target in targets)

    others = [member.name for member in members if targets and lacks_target(member)]
    if len(others) in (0, len(members)):
        return members
    note = f"left out files of the archive that lack the target: {listing(others)}"
    return [member._replace(notes=(note,)) for member in members if member.name not in others]


def _members(path: Path, spec: ReadingSpec, archives: ExitStack) -> list[File]:
    """Of an archive of several files. A zip of one is read like any compressed file."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sources.is_workbook(archive):
                return []
            names = sources.wanted_members(sources.data_members(archive), path.name, spec)
        if len(names) > 1:  # only then it stays open, as a folder may hold thousands
            archive = archives.enter_context(zipfile.ZipFile(path))
            return [File(name, partial(archive.open, name)) for name in names]
    elif ".tar" in path.suffixes or path.suffix == ".tgz":
        tar: Any = archives.enter_context(tarfile.open(path))  # noqa: SIM115
        names = [one.name for one in tar if one.isfile() and sources.is_data(one.name)]
        names = sources.wanted_members(names, path.name, spec)
        return [File(name, partial(tar.extractfile, name)) for name in names]
    return []
