"""Writes a store as this build leaves it, for later releases to read.

Usage, after ./dev build: /usr/bin/python3 tests/server/make_store_fixture.py NAME

Run it for each new version of the schema or of the saved state, under a new
NAME. A fixture of a version that was released is never written again.
"""

import contextlib
import json
import lzma
import os
import sqlite3
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.dont_write_bytecode = True
sys.path.insert(0, str(HERE.parent / "support"))
os.environ.setdefault("RIGCAL_BIN_DIR", str(HERE.parents[1] / "build/bin"))

from api import Api, Recording, Upload, as_json, v1  # noqa: E402
from servers import Server  # noqa: E402

RIG, UPLOAD = "truck-7", "fixture"
# In batches of half a second: up to the checkpoint, and to the end of the log.
CHECKPOINTED, LOGGED = 60, 66


def fill(store, config, batches):
    """Leaves a checkpoint with a log after it, as a crash does."""
    with Server("--silent-after", "1h", store=store) as server:
        api = Api(server.address)
        Upload(api).open(RIG, config, UPLOAD).deliver(batches[:CHECKPOINTED]).finish()
        upload = Upload(api).open(RIG, config, UPLOAD)
        upload.deliver(batches[CHECKPOINTED:LOGGED])
        rig = api.GetRig(rig_id=RIG)
        assert rig.estimate.health.state == v1.Health.CALIBRATED, rig.estimate.health
        stored = {
            "rig": as_json(rig),
            "history": [as_json(estimate) for estimate in api.history(RIG)],
            "events": [as_json(event) for event in api.events()],
        }
        server.kill()
    with contextlib.closing(sqlite3.connect(store)) as database:
        assert database.execute("SELECT count(*) FROM batch_log").fetchone()[0] > 0
        database.execute("VACUUM")
    return stored


def main(name):
    recording = Recording("--duration", "38", "--imus", "2", "--rate", "50")
    batches = recording.batches()
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store.db")
        facts = fill(store, recording.config, batches)
        database = store.read_bytes()
    facts["upload_id"] = UPLOAD
    facts["next_batches"] = [as_json(batch) for batch in batches[LOGGED:]]
    facts["true_position_m"] = recording.truth["imus"][1]["position_m"]
    for suffix, content in [("db", database), ("json", json.dumps(facts).encode())]:
        path = HERE / "fixtures" / f"{name}.{suffix}.xz"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(lzma.compress(content))
        print(path, path.stat().st_size, "bytes")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
