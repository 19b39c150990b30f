"""Backs a running server up, and restores it, as docs/store.md tells."""

import json
import sqlite3
import subprocess
import tempfile
import unittest
from contextlib import closing
from pathlib import Path

from servers import Postgres, Server
from web import rigcal, simulate, stream


class BackupTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.backup = self.folder / "backup"
        self.inputs = simulate(self.folder / "run", 15)

    def assert_goes_on_from(self, estimate, store):
        with Server(store=store) as server:
            rig = ["--server", server.address, "--id", "truck"]
            self.assertEqual(json.loads(rigcal("get", *rig, "--json")), estimate)
            accepted = json.loads(rigcal("accept", *rig, "--json"))
        self.assertEqual(int(accepted["sequence"]), int(estimate["sequence"]) + 1)

    def test_sqlite(self):
        store = self.folder / "rigcal.db"
        with Server(store=store) as server:
            estimate = stream(server, "truck", self.inputs)
            with closing(sqlite3.connect(store)) as database:
                database.execute("VACUUM INTO ?", [str(self.backup)])
        self.assert_goes_on_from(estimate, self.backup)

    def test_postgresql(self):
        postgres = self.enterContext(Postgres())
        with Server(store=postgres.url) as server:
            estimate = stream(server, "truck", self.inputs)
            dump = ["pg_dump", "--format", "custom", "--file", self.backup]
            subprocess.run([*dump, postgres.url], check=True)
        empty = postgres.new_database()
        subprocess.run(["pg_restore", "--dbname", empty, self.backup], check=True)
        self.assert_goes_on_from(estimate, empty)


if __name__ == "__main__":
    unittest.main()
