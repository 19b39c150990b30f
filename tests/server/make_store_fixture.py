"""Writes a store as this build leaves it, for later releases to read.

Usage, after ./dev build:
  /usr/bin/python3 tests/server/make_store_fixture.py NAME [RIG]

Run it for each new version of the schema or of the saved state, under a new
NAME. A fixture of a version that was released is never written again. RIG is
calibrated (the default), drifted, nudged or waiting. RIGCAL_BIN_DIR names
another release's programs.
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
# In batches of half a second: the log after the checkpoint.
LOGGED = 6
# The seconds up to the checkpoint and in all, the stored state, and what is
# simulated.
RIGS = {
    "calibrated": (30, 38, "CALIBRATED", "--imus 2"),
    "drifted": (45, 53, "DRIFTED", "--imus 3 --fault knock:imu=imu0,deg=2,at=25"),
    "nudged": (60, 68, "CALIBRATED", "--imus 2 --fault knock:deg=0,mm=2,at=35"),
    "waiting": (5, 38, "INITIALIZING", "--imus 2 --motion parked:10,handheld:28"),
}


def side_logs(store):
    return sorted(store.parent.glob(f"{store.name}-log-*"))


def fill(store, config, batches, checkpointed):
    """Leaves a checkpoint with a log after it, as a crash does."""
    with Server("--silent-after", "1h", store=store) as server:
        api = Api(server.address)
        Upload(api).open(RIG, config, UPLOAD).deliver(batches[:checkpointed]).finish()
        upload = Upload(api).open(RIG, config, UPLOAD)
        upload.deliver(batches[checkpointed:checkpointed + LOGGED])
        stored = {
            "rig": as_json(api.GetRig(rig_id=RIG)),
            "history": [as_json(estimate) for estimate in api.history(RIG)],
            "events": [as_json(event) for event in api.events()],
        }
        server.kill()
    with contextlib.closing(sqlite3.connect(store)) as database:
        logged = "SELECT count(*) FROM batch_log WHERE log_position > 0"
        assert database.execute(logged).fetchone()[0] > 0 or side_logs(store)
        database.execute("VACUUM")
    return stored


def main(name, rig="calibrated"):
    checkpoint_s, duration_s, state, flags = RIGS[rig]
    recording = Recording("--duration", str(duration_s), "--rate", "50", *flags.split())
    batches = recording.batches()
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store.db")
        facts = fill(store, recording.config, batches, 2 * checkpoint_s)
        files = {file.name.removeprefix("store."): file.read_bytes()
                 for file in [store, *side_logs(store)]}
    health = facts["rig"]["estimate"]["health"]
    assert v1.Health.State.Value(health["state"]) == getattr(v1.Health, state), health
    facts["upload_id"] = UPLOAD
    unsent = batches[2 * checkpoint_s + LOGGED:]
    facts["next_batches"] = [as_json(batch) for batch in unsent]
    facts["true_position_m"] = recording.truth["imus"][1]["position_m"]
    files["json"] = json.dumps(facts).encode()
    for suffix, content in files.items():
        path = HERE / "fixtures" / f"{name}.{suffix}.xz"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(lzma.compress(content))
        print(path, path.stat().st_size, "bytes")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
