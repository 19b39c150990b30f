"""A page of the SQLite file is overwritten. It shows, and the other rigs go on."""

import contextlib
import sqlite3
import tempfile
import unittest
from pathlib import Path

from api import Api, Code, Upload, failure, hand_held, v1
from servers import Server, wait_until
from vehicle import NEVER_SILENT
from web import Metrics


class DamageTest(unittest.TestCase):
    def setUp(self):
        self.store = Path(self.enterContext(tempfile.TemporaryDirectory()), "rigcal.db")
        self.config, self.batches = hand_held()
        with Server(*NEVER_SILENT, store=self.store) as server:
            # The last one's current estimate is on the history's last page.
            for rig in ("a", "z", "damaged"):
                upload = Upload(Api(server.address)).open(rig, self.config, "u")
                upload.deliver(self.batches[:40]).finish()

    def overwrite_page_of(self, select):
        with contextlib.closing(sqlite3.connect(self.store)) as database:
            [(record,)] = database.execute(select)
            [(size,)] = database.execute("PRAGMA page_size")
        content = bytearray(self.store.read_bytes())
        start = content.rindex(record[-40:]) // size * size
        content[start:start + size] = b"\xa5" * size
        self.store.write_bytes(content)

    def start(self, *flags):
        self.server = self.enterContext(Server(*flags, store=self.store, http=True))
        api = Api(self.server.address)
        self.addCleanup(api.close)
        return api

    def test_the_page_of_a_current_estimate(self):
        self.overwrite_page_of(
            "SELECT estimate FROM history ORDER BY rowid DESC LIMIT 1")
        api = self.start("--keep-seconds", "1s", "--silent-after", "1s")
        self.assertEqual([(rig.rig_id, bool(rig.damage)) for rig in api.rigs()],
                         [("a", False), ("damaged", True), ("z", False)])
        self.assertEqual(failure(api.GetRig, rig_id="damaged")[0], Code.DATA_LOSS)
        self.assertEqual([e.rig_id for e in next(api.watch()).estimates], ["a", "z"])
        self.server.wait_for_log("store is damaged")
        wait_until(lambda: {"a", "z"} <= Metrics(self.server).rigs())
        for name in ("rigcal_store_errors_total", "rigcal_store_damage_total"):
            self.assertGreater(Metrics(self.server).value(name), 0)

        wait_until(lambda: all(rig.silent for rig in api.rigs()), "silence")
        wait_until(lambda: len(api.history("z")) < 10, "thinning")
        upload = Upload(api).open("a", self.config, "u").deliver(self.batches[40:])
        self.assertEqual(api.history("a")[-1], upload.estimates[-1])
        self.assertTrue(api.is_serving())

        api.DeleteRig(rig_id="damaged")
        self.assertEqual([rig.rig_id for rig in api.rigs()], ["a", "z"])
        Upload(api).open("damaged", self.config).deliver(self.batches)
        self.assertEqual([rig.damage for rig in api.rigs()], ["", "", ""])

    def test_the_last_page_of_events(self):
        with Server(*NEVER_SILENT, store=self.store) as server:
            api = Api(server.address)
            for _ in range(200):
                api.ResetRig(rig_id="damaged")
            ids = [event.event_id for event in api.events()]
        self.overwrite_page_of("SELECT event FROM events ORDER BY rowid DESC LIMIT 1")
        api = self.start(*NEVER_SILENT)
        api.ResetRig(rig_id="a")
        watch, events = api.watch(after_event_id=0), []
        while ("a", v1.Event.RESET) not in [(e.rig_id, e.type) for e in events]:
            events += next(watch).events
        self.assertEqual([event.event_id for event in events[:len(ids)]], ids)
        self.assertIn("damaged", events[len(ids) - 1].message)


if __name__ == "__main__":
    unittest.main()
