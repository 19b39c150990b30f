"""What rigs and readers cost the store, counted in bytes and transactions."""

import contextlib
import sqlite3
import tempfile
import unittest
from pathlib import Path

from api import Api, Recording, Upload, hand_held, plain_config, still_batch, v1
from servers import Postgres, Server, make_token, wait_until
from vehicle import NEVER_SILENT


class SqliteCostTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.store = self.folder / "rigcal.db"

    def fill(self, *statements):
        with Server(*NEVER_SILENT, store=self.store) as server:
            api = Api(server.address)
            upload = Upload(api).open("mine", plain_config())
            upload.deliver([still_batch(1, 3)]).finish()
            api.ResetRig(rig_id="mine")
        with contextlib.closing(sqlite3.connect(self.store)) as database, database:
            for count, statement in statements:
                database.execute("WITH RECURSIVE n(i) AS "
                                 "(SELECT 1 UNION ALL SELECT i + 1 "
                                 f"FROM n WHERE i < {count}) {statement}")

    def test_three_rigs_write_at_most_40_kb_a_second_each(self):
        seconds = 400
        recording = Recording("--duration", str(seconds), "--imus", "4")
        batches = recording.batches(1)
        server = self.enterContext(Server(*NEVER_SILENT, store=self.store))
        before = server.traffic("wchar")
        uploads = [Upload(Api(server.address)).open(rig, recording.config)
                   for rig in "abc"]
        for batch in batches:
            for upload in uploads:
                upload.deliver([batch])
        for upload in uploads:
            upload.finish()
        self.assertLess((server.traffic("wchar") - before) / 3 / seconds, 40e3)

    def test_a_narrow_token_reads_only_its_own_rigs_and_events(self):
        self.fill(
            (200_000, "INSERT INTO events SELECT 100 + i, 'other' || (i % 50), "
                      "zeroblob(100) FROM n"),
            (1, "UPDATE event_counter SET last_id = 300000"),
            (50_000, "INSERT INTO rigs (rig_id, last_upload_ms, silent) "
                     "SELECT 'other' || i, 0, 1 FROM n"),
        )
        tokens = self.folder / "tokens"
        narrow = [make_token(tokens, "read", rigs)
                  for rigs in (["mine"], ["mi*"], ["absent", "mine"])]
        server = self.enterContext(
            Server(*NEVER_SILENT, "--tokens", tokens, store=self.store))
        for token in narrow:
            api, before = Api(server.address, token), server.traffic("rchar")
            events = api.events()
            self.assertIn(v1.Event.RESET, [event.type for event in events])
            self.assertEqual(api.events(newest_first=True, page_size=1), events[::-1])
            self.assertEqual(list(next(api.watch(after_event_id=0)).events), events)
            self.assertEqual([rig.rig_id for rig in api.rigs()], ["mine"])
            self.assertLess(server.traffic("rchar") - before, 1.5e6)

    def test_upkeep_passes_over_parked_rigs(self):
        self.fill(
            (10_000, "INSERT INTO rigs "
                     "(rig_key, rig_id, sequence, last_upload_ms, silent) "
                     "SELECT 1 + i, 'parked' || i, 1, 0, 1 FROM n"),
            (10_000, "INSERT INTO history "
                     "SELECT 1 + i, 1, 0, 0, i, zeroblob(3000) FROM n"),
        )
        server = self.enterContext(
            Server("--keep-seconds", "1s", "--silent-after", "1s", store=self.store))
        api = Api(server.address)

        def await_upkeep(rig):
            Upload(api).open(rig, plain_config()).deliver([still_batch(1, 9)]).finish()
            wait_until(lambda: api.GetRig(rig_id=rig).silent
                       and len(api.history(rig)) < 5)
            return server.traffic("rchar")

        first = await_upkeep("first")
        self.assertLess(await_upkeep("second") - first, 5e6)


class PostgresCostTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.postgres = cls.enterClassContext(Postgres())

    def start(self, url):
        """The APIs of two replicas."""
        self.servers = [self.enterContext(Server(*NEVER_SILENT, store=url))
                        for _ in "ab"]
        return [Api(server.address) for server in self.servers]

    def transactions_with(self, watchers):
        url = self.postgres.new_database()
        owner, other = self.start(url)
        watches = [other.watch() for _ in range(watchers)]
        for watch in watches:
            next(watch)
        config, batches = hand_held()
        upload = Upload(owner).open("a", config)

        def await_estimate(sequence):
            for watch in watches:
                while sequence not in [e.sequence for e in next(watch).estimates]:
                    pass

        for batch in batches:
            known = len(upload.estimates)
            if len(upload.deliver([batch]).estimates) > known and not batch.flush:
                await_estimate(upload.estimates[-1].sequence)
        for _ in range(20):
            await_estimate(owner.ResetRig(rig_id="a").sequence)
        for server in self.servers:
            server.stop()
        where = f"WHERE datname = '{url.rpartition('/')[2]}'"
        # A connection hands its figures in as it ends.
        sql = self.postgres.sql
        wait_until(lambda: not sql(f"SELECT 1 FROM pg_stat_activity {where}"))
        return int(sql(f"SELECT xact_commit FROM pg_stat_database {where}"))

    def test_watchers_on_another_replica_share_their_reads(self):
        self.assertLess(self.transactions_with(20), 1.6 * self.transactions_with(1))

    def test_no_commit_notifies_and_events_arrive_even_if_nothing_does(self):
        url = self.postgres.new_database()
        self.postgres.sql(
            "CREATE FUNCTION public.pg_notify(text, text) RETURNS void "
            "LANGUAGE plpgsql "
            "AS 'BEGIN RAISE EXCEPTION ''no notifications''; END'", url)
        owner, other = self.start(url + "?options=-csearch_path%3Dpublic,pg_catalog")
        watch = other.watch()
        next(watch)
        Upload(owner).open("a", plain_config()).deliver([still_batch(1, 3)])
        reset = owner.ResetRig(rig_id="a")
        events, estimates = [], []
        while v1.Event.RESET not in [event.type for event in events]:
            response = next(watch)
            events += response.events
            estimates += response.estimates
        while reset not in estimates:
            estimates += next(watch).estimates


if __name__ == "__main__":
    unittest.main()
