"""The two deployments, and the faults of their servers and stores.

A fault is a method that takes a random generator, and leaves everything running.
"""

import contextlib
import json
import sqlite3
import time

import grpc
from api import Api, Code
from cluster import Node, Standby
from credentials import Keyring
from schedule import EVERYWHERE, POSTGRES
from servers import HaProxy, Server, free_port

# Of uploads, and of watchers. Few enough for one caller to try for all.
SLOTS = 32
# Outlasts the uploaders' timeout and a frozen replica's locks.
LONG_FREEZE_S = 6
# What a sound caller tries again after.
TRANSIENT = {
    Code.UNAVAILABLE, Code.UNKNOWN, Code.INTERNAL, Code.CANCELLED,
    Code.RESOURCE_EXHAUSTED,
}


class Site(contextlib.ExitStack):
    """
    address   where callers go
    servers   the replicas behind it
    setbacks  the stretches of time.monotonic() whose writes the store has lost
    """

    def __init__(self, folder, bound):
        super().__init__()
        self.folder, self.bound = folder, bound
        self.servers, self.setbacks = [], []
        self.keyring = Keyring(folder)
        self.admin = self.keyring.issue("admin", "admin", "*")

    def _add_server(self, store):
        server = Server(
            "--tokens", self.keyring.file, "--silent-after", "1h",
            "--max-uploads", SLOTS, "--max-watchers", SLOTS, store=store,
        )
        log = self.folder / f"server{len(self.servers)}.log"
        self.callback(lambda: log.write_text("\n".join(map(json.dumps, server.log))))
        self.servers.append(self.enter_context(server))

    def ask(self, question, token=None, address=None):
        """question(api), as often as it takes to get an answer. By default as admin."""
        def attempt():
            api = Api(address or self.address, token or self.admin.token)
            try:
                return [question(api)]
            except grpc.RpcError as error:
                if error.code() not in TRANSIENT:
                    raise
            finally:
                api.close()

        return self.bound.until(attempt, "an answer of the service")[0]

    def check_servers(self):
        for server in self.servers:
            status = server.process.poll()
            assert status is None, f"a server ended with {status}: {server.log[-5:]}"

    def _pause(self, chance, longest_s):
        self.bound.sleep(longest_s * chance.random() ** 2)

    def _stay_frozen(self, chance):
        self.bound.sleep(LONG_FREEZE_S if chance.random() < 0.04 else 0.05)
        self._pause(chance, 0.8)

    def _terminate(self, server):
        status = server.stop()
        assert status == 0, f"SIGTERM ended a server with {status}: {server.log[-5:]}"

    def rotate_token(self, chance):
        self.keyring.rotate(self, chance)

    def kill_server(self, chance):
        server = chance.choice(self.servers)
        server.kill()
        self._pause(chance, 0.3)
        server.start()

    def stop_server(self, chance):
        server = chance.choice(self.servers)
        self._terminate(server)
        self._pause(chance, 0.3)
        server.start()

    def freeze_server(self, chance):
        server = chance.choice(self.servers)
        server.freeze()
        try:
            self._stay_frozen(chance)
        finally:
            server.thaw()


class SqliteSite(Site):
    """One server with its default store."""

    NAME, FAULTS, SETBACK = "sqlite", EVERYWHERE, "restore_backup"

    def start(self):
        self._store = self.folder / "rigcal.db"
        self._add_server(self._store)
        self.address = self.servers[0].address

    def restore_backup(self, chance):
        backup, began = self.folder / "backup.db", time.monotonic()
        with contextlib.closing(sqlite3.connect(self._store, timeout=60)) as database:
            database.execute("VACUUM INTO ?", [str(backup)])
        self.bound.sleep(chance.uniform(0.5, 2))
        [server] = self.servers
        self._terminate(server)
        self.setbacks.append((began, time.monotonic()))
        for file in self.folder.glob("rigcal.db-*"):
            file.unlink()
        backup.replace(self._store)
        server.start()


class PostgresSite(Site):
    """Two replicas behind HAProxy. The primary moves between two ports."""

    NAME, FAULTS, SETBACK = "postgres", EVERYWHERE | POSTGRES, "fail_over"

    def start(self):
        self._primary, self._spare_port = Node(), free_port()
        self.callback(lambda: self._primary.close())
        hosts = f"127.0.0.1:{self._primary.port},127.0.0.1:{self._spare_port}"
        for _ in range(2):
            self._add_server(
                f"postgresql://rigcal@{hosts}/postgres?target_session_attrs=read-write"
            )
        self.address = self.enter_context(HaProxy(self.servers)).address

    def _await_replicas(self):
        for server in self.servers:
            self.ask(lambda api: api.ListRigs(page_size=1), address=server.address)

    def freeze_postgres(self, chance):
        with self._primary.frozen():
            self._stay_frozen(chance)

    def crash_postgres(self, chance):
        self._primary.stop("immediate")
        self._pause(chance, 0.3)
        self._primary.start()
        self._await_replicas()

    def fail_over(self, chance):
        with contextlib.ExitStack() as leaving:
            standby = leaving.enter_context(Standby(self._primary, self._spare_port))
            began = time.monotonic()
            position = self._primary.sql("SELECT pg_current_wal_lsn()")
            self.bound.until(lambda: standby.has_replayed(position), "the standby")
            standby.cut_link()
            self.bound.sleep(chance.uniform(0.5, 2))
            leaving.pop_all()
        old, self._primary = self._primary, standby
        old.close()
        self.setbacks.append((began, time.monotonic()))
        self._spare_port = old.port
        standby.promote()
        self._await_replicas()
