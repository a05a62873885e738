"""Offline W&B runs, read back from their files."""

import json
import struct
from pathlib import Path

from commands import wait_until
from wandb.proto.wandb_internal_pb2 import Record

FILE_HEADER, CHUNK_HEADER, BLOCK = 7, 7, 32_768
WHOLE, LAST = 1, 4


def records(path):
    """The file is a LevelDB log: records cut into chunks that never cross a block."""
    content, at, pending = path.read_bytes(), FILE_HEADER, b""
    while at + CHUNK_HEADER <= len(content):
        if (left := BLOCK - at % BLOCK) < CHUNK_HEADER:
            at += left
            continue
        _, length, kind = struct.unpack_from("<IHB", content, at)
        at += CHUNK_HEADER + length
        if at > len(content):  # still being written
            return
        pending += content[at - length : at]
        if kind in (WHOLE, LAST):
            yield Record.FromString(pending)
            pending = b""


def once_complete(path):
    """`finish()` may return before W&B's own process has flushed the file."""
    wait_until(lambda: any(record.HasField("exit") for record in records(path)), 30)
    return records(path)


def values(items):
    return {item.key or "/".join(item.nested_key): json.loads(item.value_json) for item in items}


def offline_runs(folder):
    runs = []
    for path in sorted(Path(folder).rglob("offline-run-*/*.wandb")):
        run = {"history": [], "summary": {}, "artifacts": [], "files": path.parent / "files"}
        for record in once_complete(path):
            kind = record.WhichOneof("record_type")
            if kind == "run":
                run |= {"id": record.run.run_id, "name": record.run.display_name}
                run |= {"group": record.run.run_group, "config": values(record.run.config.update)}
            elif kind == "history":
                run["history"].append(values(record.history.item))
            elif kind == "summary":
                run["summary"] |= values(record.summary.update)
            elif kind == "artifact":
                run["artifacts"].append(record.artifact.type)
            elif kind == "exit":
                run["exit_code"] = record.exit.exit_code
        runs.append(run)
    return runs
