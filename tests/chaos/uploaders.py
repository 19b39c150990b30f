"""A paced upload of a recording, through either library.

Each has `progress()`, which grows with every estimate that comes back, `has_begun()`
once it was admitted or has failed, and `finish(life)`, which returns the last estimate.
"""

import dataclasses
import json
import re
import time

import numpy as np
import rigcal
from arrays import part
from command import Command

# Less than a long freeze, and enough for a replay on a busy machine.
TIMEOUT_S = 5
SLICE_S = 1


class CppUploader:
    """`rigcal stream`."""

    def __init__(self, site, key, rig_id, trip, speed):
        self._bound = site.bound
        self._command = Command(
            site.folder / f"{rig_id}-stream", "stream", "--server", site.address,
            "--token-file", key.file, "--id", rig_id, "--speed", speed, "--wait", 600,
            "--timeout", TIMEOUT_S, "--json", "--updates", *trip.recording.files,
        )

    def progress(self):
        return self._command.out.stat().st_size

    def has_begun(self):
        return self.progress() > 0 or self._command.has_ended()

    def finish(self, life):
        command = self._command
        self._bound.until(command.has_ended, f"the end of {life.rig_id}")
        losses = re.findall(r"lost (\d+) of this upload's", command.err.read_text())
        life.lost_batches = sum(map(int, losses))
        if command.process.returncode != 0:
            life.failure = command.last_words()
            return None
        last = command.lines()[-1]
        command.out.write_text(last)
        return json.loads(last) | {"rig_id": ""}

    def close(self):
        self._command.close()


class PythonUploader:
    def __init__(self, site, key, rig_id, trip, speed):
        self._bound, self._trip, self._speed = site.bound, trip, speed
        self._estimates = 0
        client = rigcal.Client(site.address, token_file=key.file, timeout=TIMEOUT_S)
        self._uploader = client.uploader(
            rig_id, list(trip.samples), on_estimate=self._count
        )

    def _count(self, _):
        self._estimates += 1

    def progress(self):
        return self._estimates

    def has_begun(self):
        status = self._uploader.status
        return status.connected or status.failure

    def finish(self, life):
        uploader, start = self._uploader, time.monotonic()
        step = SLICE_S * self._trip.RATE_HZ
        rows = max(len(samples.stamps_ns) for samples in self._trip.samples.values())
        try:
            for row in range(0, rows, step):
                due = start + row / self._trip.RATE_HZ / self._speed
                self._bound.sleep(due - time.monotonic())
                uploader.add_blocking(part(self._trip.samples, slice(row, row + step)))
            last = uploader.flush(self._bound.left())
        except rigcal.Error as error:
            life.failure = f"{error} ({uploader.status.link_error})"
            return None
        finally:
            life.lost_batches = uploader.status.lost_batches
        return _plain(dataclasses.asdict(last)) | {"rig_id": ""}

    def close(self):
        self._uploader.close()


def _plain(value):
    return json.loads(json.dumps(value, default=np.ndarray.tolist))


UPLOADERS = (CppUploader, PythonUploader)
