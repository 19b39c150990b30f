"""The recordings that sound rigs upload, and how they end when nothing disturbs."""

import contextlib

from api import Recording
from arrays import load
from records import Life
from sites import SqliteSite
from uploaders import UPLOADERS


def stored_estimate(rig):
    """Without what tells it from another rig's."""
    rig.estimate.ClearField("rig_id")
    return rig.estimate


class Trip:
    """A hand-held run with a knock.

    speed   times real time, at which it is uploaded among the faults
    last    the undisturbed last estimate, by the class of uploader
    stored  the same as the store has it
    """

    RATE_HZ = 100

    def __init__(self, seed, imus, duration_s, speed):
        self.name, self.speed = f"{imus}x{duration_s}", speed
        self.recording = Recording(*map(str, [
            "--seed", seed, "--imus", imus, "--duration", duration_s,
            "--rate", self.RATE_HZ,
            "--fault", f"knock:imu=imu1,at={duration_s * 0.6},deg=2",
        ]))
        self.samples = load(self.recording.files)
        self.last = {}

    def run_undisturbed(self, site):
        for kind in UPLOADERS:
            life = Life(f"{self.name}-{kind.__name__}", 0)
            uploader = kind(site, site.admin, life.rig_id, self, speed=1e9)
            with contextlib.closing(uploader):
                self.last[kind] = uploader.finish(life)
            assert not life.failure, life.failure
            self.stored = stored_estimate(
                site.ask(lambda api: api.GetRig(rig_id=life.rig_id))
            )
            assert "MOUNT_MOVED" in str(self.stored.health), "the knock went unnoticed"


def make_trips(seed, folder, bound, with_long):
    """Two that last some five faults, and one that outlasts a checkpoint."""
    trips = [Trip(seed, 2, 70, speed=14), Trip(seed + 1, 3, 70, speed=12)]
    if with_long:
        trips.append(Trip(seed + 2, 2, 420, speed=30))
    folder.mkdir()
    with SqliteSite(folder, bound) as site:
        site.start()
        for trip in trips:
            trip.run_undisturbed(site)
    return trips
