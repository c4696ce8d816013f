"""Results of slow peers, kept with their versions. Delete a file to remake it."""

import json
from importlib.metadata import version
from pathlib import Path

from ._running import in_parallel

FOLDER = Path(__file__).with_name("stored")


def stored(package, work, cases):
    """Return `work(case)` for each case, which is a string. Never use it for a time."""
    path = FOLDER / f"{work.__name__}.json"
    if not path.exists():
        record = {"package": package, "version": version(package)}
        record["results"] = dict(zip(cases, in_parallel(work, cases), strict=True))
        path.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    return json.loads(path.read_text(encoding="utf-8"))["results"]


def stored_versions():
    records = (json.loads(path.read_bytes()) for path in FOLDER.glob("*.json"))
    return sorted({f"{record['package']} {record['version']}" for record in records})
