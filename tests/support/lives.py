"""What the tests of trips and parts share: a server on each store, and uploads."""

import functools
import tempfile
from pathlib import Path

from api import Api, Recording, Upload, v1
from servers import Postgres, Server
from vehicle import NEVER_SILENT

IMUS = ("imu0", "imu1", "imu2")
RATE_HZ = 100
DAY_S = 86400


@functools.cache
def recording():
    """90 s in the hand, with the truth, and its batches of a second each."""
    made = Recording("--duration", "90", "--imus", "4")
    return made.truth, made.batches(span_s=1)


def config_of(names):
    return v1.RigConfig(imus=[{"id": name} for name in names])


def batches_of(start_s, end_s, names=IMUS, later_s=0):
    """That stretch as an upload whose config lists these IMUs would send it."""
    batches = []
    for number, whole in enumerate(recording()[1][start_s:end_s], 1):
        batches.append(batch := v1.Batch(number=number))
        for imu in whole.imus:
            if (name := f"imu{imu.imu_index}") in names:
                batch.imus.append(imu)
                copy = batch.imus[-1]
                copy.imu_index = names.index(name)
                copy.stamps_ns[:] = [stamp + later_s * 10**9 for stamp in imu.stamps_ns]
    batches[-1].flush = True
    return batches


def ids(message):
    return tuple(getattr(imu, "imu_id", None) or imu.id for imu in message.imus)


def anonymous(estimates):
    copies = [v1.Estimate.FromString(e.SerializeToString()) for e in estimates]
    for copy in copies:
        copy.ClearField("rig_id")
    return copies


class OnSqlite:
    """Gives a TestCase a server that it may crash, and a rig of its own."""

    @classmethod
    def new_store(cls):
        return Path(cls.enterClassContext(tempfile.TemporaryDirectory()), "store.db")

    @classmethod
    def setUpClass(cls):
        cls.server = cls.enterClassContext(Server(*NEVER_SILENT, store=cls.new_store()))

    def setUp(self):
        self.rig = self.id().rpartition(".")[2]
        self.connect()

    def connect(self):
        self.api = Api(self.server.address)
        self.addCleanup(self.api.close)

    def crash(self):
        self.server.kill()
        self.server.start()
        self.connect()

    def open(self, names=IMUS, rig=None, **fields):
        config = config_of(names) if isinstance(names, tuple) else names
        return Upload(self.api).open(rig or self.rig, config, **fields)

    def events_after(self, sequence):
        """Other than those of states and findings."""
        passed = ("STATE_CHANGED", "FINDING_RAISED", "FINDING_CLEARED")
        return [
            (name, event.imu_id) for event in self.api.events(self.rig)
            if event.estimate_sequence > sequence
            and (name := v1.Event.Type.Name(event.type)) not in passed
        ]


class OnPostgres(OnSqlite):
    @classmethod
    def new_store(cls):
        return cls.enterClassContext(Postgres()).url
