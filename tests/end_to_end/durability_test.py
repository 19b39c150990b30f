"""What was acknowledged survives kills, full disks and upgrades."""

import contextlib
import json
import random
import resource
import sqlite3
import subprocess
import tempfile
import time
import unittest
import urllib.request
from pathlib import Path

from api import Api, Code, Upload, failure, hand_held, plain_config, still_batch
from servers import Server, program, server_environment, wait_until
from vehicle import NEVER_SILENT, RIG, Vehicle, assert_undisturbed, sequence_at


class DurabilityTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.store = self.folder / "store.db"

    def start(self, *flags, **keywords):
        server = Server(*NEVER_SILENT, *flags, store=self.store, **keywords)
        return self.enterContext(server)

    def sql(self, statement, *values):
        with contextlib.closing(sqlite3.connect(self.store)) as database, database:
            return database.execute(statement, values).fetchall()

    def test_twenty_kills_change_neither_estimates_nor_events(self):
        server, chance = self.start(), random.Random(20)
        vehicle = self.enterContext(Vehicle(server.address))
        printed = self.folder / "events"
        with printed.open("w") as out:
            watcher = self.enterContext(subprocess.Popen(
                [program("rigcal"), "watch", "--server", server.address, "--events",
                 "--json", "--after-event", "0", "--wait", "180"],
                stdout=out, stderr=subprocess.DEVNULL,
            ))
        self.addCleanup(watcher.kill)
        vehicle.drive_until(15)
        first_line = 0
        for kill in range(1, 21):
            server.wait_for_log("upload opened", first_line)
            vehicle.drive_until(15 + 20 * kill)
            # Picks the moment: as batches are sent, solved or committed.
            time.sleep(chance.uniform(0, 0.3) ** 2)
            server.kill()
            first_line = len(server.log)
            server.start()
        assert_undisturbed(vehicle.finish(), server.address)

        ids = [str(event.event_id) for event in Api(server.address).events(RIG)]
        wait_until(lambda: printed.read_text().count("\n") >= len(ids))
        lines = printed.read_text().splitlines()
        self.assertEqual([json.loads(line)["event_id"] for line in lines], ids)

    def test_a_kill_just_after_an_acknowledgement_loses_nothing(self):
        config, batches = hand_held()
        server = self.start()
        for count in (1, 2, 17, 45):
            upload = Upload(Api(server.address)).open("a", config, "upload")
            upload.deliver(batches[upload.acknowledged:count])
            server.kill()
            server.start()
            resumed = Upload(Api(server.address)).open("a", config, "upload")
            self.assertEqual(resumed.acknowledged, count)
        self.assertEqual(resumed.opening_estimate, upload.estimates[-1])

    def test_a_full_disk_stops_acknowledgements_and_readiness_until_there_is_room(self):
        server = self.start()
        api = Api(server.address)
        vehicle = self.enterContext(Vehicle(server.address))
        vehicle.drive_until(50)
        wait_until(lambda: sequence_at(server.address) > 40)

        def limit_files(size):
            limits = (size, resource.RLIM_INFINITY)
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)

        limit_files(1)
        vehicle.drive_until(100)
        wait_until(lambda: not api.is_serving())
        self.assertTrue(api.is_serving("liveness"))
        self.assertLessEqual(sequence_at(server.address), 50)
        code, text = failure(Upload(api).open, "other", plain_config())
        self.assertEqual(code, Code.UNAVAILABLE)
        self.assertIn("store", text)

        limit_files(resource.RLIM_INFINITY)
        wait_until(api.is_serving)
        assert_undisturbed(vehicle.finish(), server.address)

    def test_a_damaged_rig_is_reported_kept_and_usable_once_restored(self):
        server = self.start()
        for rig in ("damaged", "sound"):
            upload = Upload(Api(server.address)).open(rig, plain_config())
            upload.deliver([still_batch(1, seconds=10)]).finish()
        select = "SELECT state FROM checkpoints WHERE rig_key = 1"
        update = "UPDATE checkpoints SET state = ? WHERE rig_key = 1"
        [(good,)] = self.sql(select)
        bad = bytearray(good)
        bad[len(bad) // 2] ^= 1
        self.sql(update, bad)

        api = Api(server.address)
        for outcome in (
            failure(Upload(api).open, "damaged", plain_config()),
            failure(Upload(api).open, "damaged", plain_config(3),
                    reset_if_changed=True),
            failure(api.ResetRig, rig_id="damaged"),
        ):
            self.assertEqual(outcome[0], Code.DATA_LOSS)
            self.assertIn('rig "damaged"', outcome[1])
        self.assertEqual([bool(rig.damage) for rig in api.rigs()], [True, False])
        Upload(api).open("sound").deliver([still_batch(1)])
        self.assertTrue(api.is_serving())
        self.assertEqual(self.sql(select), [(bad,)])

        self.sql(update, good)
        Upload(api).open("damaged")
        self.assertEqual(api.GetRig(rig_id="damaged").damage, "")

    def test_an_idle_rig_leaves_memory_and_comes_back(self):
        config, batches = hand_held()
        server = self.start("--unload-after", "1s", http=True)
        api = Api(server.address)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def is_unloaded():
            with opener.open(server.http_url + "/metrics") as response:
                return b"\nrigcal_resident_rigs 0\n" in response.read()

        upload = Upload(api).open("idle", config).deliver(batches[:31])
        wait_until(is_unloaded)
        upload.deliver(batches[31:])
        busy = Upload(api).open("busy", config).deliver(batches)
        self.assertEqual(upload.estimates[-1].imus, busy.estimates[-1].imus)

    def test_a_file_that_is_not_a_store_is_refused_untouched(self):
        def make_text():
            self.store.write_text("time,gx,gy,gz\n" * 100)

        def make_foreign():
            self.sql("CREATE TABLE messages (data BLOB)")

        for make in (make_text, make_foreign):
            make()
            before = self.store.read_bytes()
            run = subprocess.run(
                [program("rigcal-server"), "--listen", "127.0.0.1:0",
                 "--store", self.store],
                capture_output=True, text=True, env=server_environment(),
            )
            self.assertEqual(run.returncode, 1)
            self.assertIn("--store", run.stderr)
            self.assertEqual(self.store.read_bytes(), before)
            self.store.unlink()


if __name__ == "__main__":
    unittest.main()
