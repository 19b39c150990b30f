"""A store goes back to an earlier state: no alarm is lost, and no upload ends."""

import contextlib
import shutil
import sqlite3
import tempfile
import unittest
from pathlib import Path

from api import Api, Code, Recording, Upload, failure, hand_held, plain_config, v1
from servers import Postgres, Server, wait_until
from vehicle import NEVER_SILENT
from web import Metrics

# In batches of half a second.
CALIBRATED, KNOCKED = 60, 80


def events_until(watch, wanted):
    """The responses up to the one with an event of this type, and their events."""
    responses, events = [], []
    while wanted not in [event.type for event in events]:
        responses.append(next(watch))
        events += responses[-1].events
        assert len(responses) < 4 or any(r.ListFields()[1:] for r in responses[-3:]), (
            "only heartbeats are coming")
    return responses, events


class WentBackTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        recording = Recording("--duration", "60", "--imus", "2",
                              "--fault", f"knock:imu=imu1,at={KNOCKED / 2},deg=2")
        cls.config, cls.batches = recording.config, recording.batches()

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.store = self.folder / "store" / "rigcal.db"

    def start(self, store):
        self.server = self.enterContext(Server(*NEVER_SILENT, store=store, http=True))
        return self.connect()

    def connect(self):
        api = Api(self.server.address)
        self.addCleanup(api.close)
        return api

    def calibrate(self, api):
        upload = Upload(api).open("a", self.config, "u")
        upload.deliver(self.batches[:CALIBRATED]).finish()

    def go_on(self, api):
        """What will be lost. Returns the ids of all events so far."""
        upload = Upload(api).open("a", self.config, "u")
        upload.deliver(self.batches[CALIBRATED:CALIBRATED + 6]).finish()
        Upload(api).open("other", plain_config()).finish()
        for _ in range(10):
            api.ResetRig(rig_id="other")
        return [event.event_id for event in api.events()]

    def assert_alarm_is_seen(self, api, old_ids, watch=None):
        kept = [e.event_id for e in api.events() if e.event_id in old_ids]
        self.assertLess(len(kept), len(old_ids))
        upload = Upload(api).open("a", self.config, "u",
                                  acknowledged_batch=CALIBRATED + 6)
        upload.deliver(self.batches[CALIBRATED + 6:]).finish()
        # They pass the watcher's cursor before it is back.
        Upload(api).open("other", plain_config()).finish()
        for _ in range(12):
            api.ResetRig(rig_id="other")

        watch = watch or api.watch(after_event_id=old_ids[-1])
        responses, events = events_until(watch, v1.Event.MOUNT_MOVED)
        self.assertTrue(any(response.store_went_back for response in responses))
        self.assertEqual(events, api.events()[len(kept):][:len(events)])
        self.assertGreater(events[0].event_id, old_ids[-1])
        [loss] = [e for e in events
                  if (e.rig_id, e.type) == ("a", v1.Event.BATCHES_LOST)]
        self.assertIn(f"{CALIBRATED + 1} to {CALIBRATED + 6}", loss.message)
        resumed = next(api.watch(after_event_id=events[-1].event_id))
        self.assertFalse(resumed.store_went_back)

    def test_a_backup_of_sqlite_is_restored(self):
        api = self.start(self.store)
        self.calibrate(api)
        with contextlib.closing(sqlite3.connect(self.store)) as database:
            database.execute("VACUUM INTO ?", [str(self.folder / "backup")])
        old_ids = self.go_on(api)
        self.server.kill()
        for suffix in ("-wal", "-shm"):
            Path(f"{self.store}{suffix}").unlink()
        shutil.copyfile(self.folder / "backup", self.store)
        self.server.start()
        self.assert_alarm_is_seen(self.connect(), old_ids)
        self.assertEqual(Metrics(self.server).value("rigcal_store_setbacks_total"), 1)

    def test_the_whole_folder_of_sqlite_is_put_back(self):
        self.calibrate(self.start(self.store))
        self.server.stop()
        shutil.copytree(self.store.parent, self.folder / "backup")
        self.server.start()
        old_ids = self.go_on(self.connect())
        self.assertEqual(old_ids, list(range(1, len(old_ids) + 1)), "a needless leap")
        self.server.stop()
        shutil.copytree(self.folder / "backup", self.store.parent, dirs_exist_ok=True)
        self.server.start()
        self.assert_alarm_is_seen(self.connect(), old_ids)

    def test_postgres_fails_over_under_open_streams(self):
        postgres = self.enterContext(Postgres())
        api = self.start(postgres.url)
        self.calibrate(api)
        postgres.copy("-R")
        watch = api.watch(after_event_id=0)
        old_ids = self.go_on(api)
        while next(watch).event_cursor < old_ids[-1]:
            pass
        config, batches = hand_held()
        young = Upload(api).open("young", config).deliver(batches[:2])
        postgres.go_back()
        wait_until(lambda: failure(api.ListRigs)[0] == Code.OK and api.is_serving())

        young.send(batch=batches[2])
        young.send(heartbeat=v1.Heartbeat())
        self.assertEqual(young.end()[0], Code.UNAVAILABLE)
        for _ in range(2):
            resumed = Upload(api)
            resumed.send(open=v1.OpenRig(rig_id="young", config=config,
                                         upload_id=young.upload_id,
                                         acknowledged_batch=2))
            opened = next(resumed.call)
            self.assertEqual((opened.acknowledged_batch, opened.lost_batches), (2, 2))
        resumed.deliver(batches[2:]).finish()
        self.assert_alarm_is_seen(api, old_ids, watch)

    def test_the_files_of_postgres_are_put_back_while_no_server_runs(self):
        postgres = self.enterContext(Postgres())
        api = self.start(postgres.url)
        self.calibrate(api)
        postgres.copy()
        old_ids = self.go_on(api)
        self.server.stop()
        postgres.go_back()
        self.server.start()
        self.assert_alarm_is_seen(self.connect(), old_ids)

    def test_a_watcher_of_a_store_in_memory_goes_on_after_a_restart(self):
        api = self.start("memory")
        Upload(api).open("a", self.config).deliver(self.batches).finish()
        watch = api.watch(after_event_id=1000)
        responses, _ = events_until(watch, v1.Event.MOUNT_MOVED)
        self.assertTrue(responses[0].store_went_back)


if __name__ == "__main__":
    unittest.main()
