"""Tokens in the store: the commands, and the servers that follow them."""

import contextlib
import sqlite3
import subprocess
import tempfile
import unittest
from pathlib import Path

from api import Api, Code, Upload, failure, plain_config, still_batch
from servers import (
    DEADLINE_S, Postgres, Server, make_token, program, server_environment, wait_until,
)


class Contract:
    """For each kind of store. `store` does not exist when a test begins."""

    def run_command(self, *arguments, status=0):
        run = subprocess.run(
            [program("rigcal-server"), *map(str, arguments), "--store", self.store],
            text=True, capture_output=True, env=server_environment(),
            timeout=DEADLINE_S,
        )
        self.assertEqual(run.returncode, status, run.stderr)
        return run.stdout.strip() if status == 0 else run.stderr

    def token(self, name):
        return self.run_command("token", "--role=admin", "--rig=*", f"--name={name}")

    def serve(self, *flags):
        return self.enterContext(Server("--tokens-in-store", *flags, store=self.store))

    def api(self, server, token):
        api = Api(server.address, token)
        self.addCleanup(api.close)
        return api

    def verdict(self, server, token):
        """The first answer that a client would not retry."""
        api = self.api(server, token)
        return wait_until(
            lambda: {failure(api.ListRigs)[0]} - {Code.UNAVAILABLE}, "a verdict"
        ).pop()

    def test_a_token_is_rotated_while_servers_run(self):
        old = self.token("truck")
        servers = [self.serve() for _ in range(self.replicas)]
        uploads = [
            Upload(self.api(server, old)).open(f"rig{server.port}", plain_config())
            for server in servers
        ]
        new = self.token("truck")
        for server in servers:
            self.assertEqual(self.verdict(server, new), Code.OK)
            self.assertEqual(self.verdict(server, None), Code.UNAUTHENTICATED)
            self.assertEqual(self.verdict(server, new[:-1]), Code.UNAUTHENTICATED)
        bystander = Upload(self.api(servers[0], new)).open("new", plain_config())
        self.run_command("revoke-token", "--name=truck", "--keep-newest")
        for server, upload in zip(servers, uploads):
            self.assertIn("revoked", upload.end()[1])
            self.assertEqual(self.verdict(server, old), Code.UNAUTHENTICATED)
        bystander.deliver([still_batch(1)])

        listed, *rest = self.run_command("list-tokens").split("\t")
        self.assertEqual(rest, ["admin", "truck", "*"])
        self.run_command("revoke-token", "--hash", listed)
        self.assertIn("revoked", bystander.end()[1])
        refusal = self.run_command("revoke-token", "--name=truck", status=1)
        self.assertIn("no such", refusal)

    def test_a_file_is_imported_and_revoked_while_it_is_still_in_use(self):
        file = self.folder / "tokens"
        kept = make_token(file, "read", ["a'; --", "b\\n*"], "kept")
        gone = make_token(file, "read", name="gone")
        self.run_command("import-tokens", file)
        self.assertEqual(self.run_command("list-tokens"), file.read_text().strip())
        server = self.serve("--tokens", file)
        self.run_command("revoke-token", "--name=gone")
        only_filed = make_token(file, "read")
        self.assertEqual(self.verdict(server, only_filed), Code.OK)
        self.run_command("import-tokens", file)
        wait_until(lambda: self.verdict(server, gone) == Code.UNAUTHENTICATED)
        self.assertEqual(self.verdict(server, kept), Code.OK)
        file.write_text(file.read_text() + "nonsense\n")
        self.assertIn(f"{file}:4", self.run_command("import-tokens", file, status=1))

    def test_each_of_many_rigs_gets_a_token_of_its_own(self):
        rigs = [f"truck-{number}" for number in range(4001)]
        file = self.folder / "rigs"
        file.write_text("\n".join(rigs))
        server = self.serve()
        lines = self.run_command("token", "--role=read", "--each-rig", file)
        tokens = dict(line.split("\t") for line in lines.splitlines())
        self.assertEqual(list(tokens), rigs)
        self.assertEqual(len(self.run_command("list-tokens").splitlines()), len(rigs))
        for rig in rigs[1999:2002] + rigs[-1:]:
            self.assertEqual(self.verdict(server, tokens[rig]), Code.OK)
            get = self.api(server, tokens[rig]).GetRig
            self.assertEqual(failure(get, rig_id=rig)[0], Code.NOT_FOUND)
            self.assertEqual(failure(get, rig_id=rigs[0])[0], Code.PERMISSION_DENIED)

    def test_a_store_that_went_back_and_on_again_is_read_anew(self):
        first = self.token("first")
        self.sql("CREATE TABLE saved AS SELECT * FROM token_counter")
        lost = self.token("lost")
        server = self.serve()
        self.assertEqual(self.verdict(server, lost), Code.OK)
        server.freeze()
        self.sql("DELETE FROM tokens WHERE name = 'lost'")
        self.sql("UPDATE token_counter SET revision = (SELECT revision FROM saved)")
        later = self.token("later")
        server.thaw()
        self.assertEqual(self.verdict(server, later), Code.OK)
        self.assertEqual(self.verdict(server, first), Code.OK)
        self.assertEqual(self.verdict(server, lost), Code.UNAUTHENTICATED)


class SqliteTest(Contract, unittest.TestCase):
    replicas = 1

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.store = self.folder / "new" / "store.db"

    def sql(self, statement):
        store = sqlite3.connect(self.store, DEADLINE_S, isolation_level=None)
        with contextlib.closing(store):
            store.execute(statement)

    def test_a_wrong_store_is_named(self):
        self.assertIn("no file", self.run_command("list-tokens", status=1))
        self.assertFalse(self.store.exists())
        self.store = "memory"
        self.assertIn("--store", self.run_command("--tokens-in-store", status=2))
        refusal = self.run_command("token", "--role=read", "--rig=a", status=2)
        self.assertIn("--store", refusal)


class PostgresTest(Contract, unittest.TestCase):
    replicas = 2

    @classmethod
    def setUpClass(cls):
        cls.postgres = cls.enterClassContext(Postgres())

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.store = self.postgres.new_database()

    def sql(self, statement):
        self.postgres.sql(statement, self.store)

    def test_a_store_that_is_away_leaves_the_tokens_as_they_were(self):
        token = self.token("kept")
        server = self.serve()
        self.postgres.stop()
        try:
            stranger = self.api(server, "stranger")
            wait_until(lambda: failure(stranger.ListRigs)[0] == Code.UNAVAILABLE)
            # That is found after the token, and without the store.
            outcome = failure(self.api(server, token).GetRig, rig_id="")
            self.assertEqual(outcome[0], Code.INVALID_ARGUMENT)
        finally:
            self.postgres.start()
        self.assertEqual(self.verdict(server, self.token("new")), Code.OK)
        self.assertEqual(self.verdict(server, "stranger"), Code.UNAUTHENTICATED)


if __name__ == "__main__":
    unittest.main()
