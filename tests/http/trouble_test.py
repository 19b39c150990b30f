"""Probes and scrapes under a crowd of callers, and with a store that hangs."""

import contextlib
import http.client
import json
import resource
import socket
import sqlite3
import ssl
import subprocess
import tempfile
import unittest
from pathlib import Path

from servers import DEADLINE_S, Postgres, Server, make_certificates, wait_until
from web import KNOCK, Metrics, get, simulate, stream

# More than the port holds at once.
CROWD = 1300
# What Prometheus allows a scrape by default.
SCRAPE_TIMEOUT_S = 10
MOVED = {"name": "rigcal_rig_finding", "rig": "truck", "code": "MOUNT_MOVED"}


def setUpModule():
    global folder, knocked
    folder = Path(unittest.enterModuleContext(tempfile.TemporaryDirectory()))
    knocked = simulate(folder / "knocked", 70, KNOCK)
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def request(path):
    return f"GET {path} HTTP/1.1\r\nHost: rigcal\r\n\r\n".encode()


class Case(unittest.TestCase):
    def connect(self, server, first_bytes):
        address = ("127.0.0.1", server.http_port)
        connection = self.enterContext(socket.create_connection(address, DEADLINE_S))
        with contextlib.suppress(ConnectionError):
            connection.sendall(first_bytes)
        return connection

    def assert_probes_answer(self, server, tls=None):
        for probe in ("/healthz", "/readyz"):
            answer = get(server, probe, tls=tls, timeout_s=SCRAPE_TIMEOUT_S)
            self.assertEqual(answer.status, 200)


class CrowdTest(Case):
    def test_idle_slow_and_deaf_callers_keep_out_no_probe(self):
        for kind, first_bytes in [
            ("idle", b""),
            ("slow", b"GET /metrics HTTP/1.1\r\nHo"),
            ("deaf", request("/")),
        ]:
            with self.subTest(kind), Server(http=True) as server:
                for _ in range(CROWD):
                    self.connect(server, first_bytes)
                self.assert_probes_answer(server)
                self.assertEqual(Metrics(server).value("rigcal_ready"), 1)
            self.doCleanups()

    def test_unfinished_handshakes_keep_out_no_probe(self):
        make_certificates(folder)
        tls = ssl.create_default_context(cafile=folder / "ca.pem")
        flags = "--tls-cert", folder / "server.pem", "--tls-key", folder / "server.key"
        with Server(*flags, http=True) as server:
            for number in range(CROWD):
                self.connect(server, b"\x16\x03\x01"[:number % 4])
            self.assert_probes_answer(server, tls)

    def test_a_crowd_from_one_address_ends_no_connection_from_another(self):
        with Server(http=True) as server:
            other = http.client.HTTPConnection(
                "127.0.0.1", server.http_port, source_address=("127.0.0.2", 0)
            )
            self.addCleanup(other.close)
            other.connect()
            for _ in range(CROWD):
                self.connect(server, b"")
            self.assert_probes_answer(server)
            other.request("GET", "/healthz")
            self.assertEqual(other.getresponse().status, 200)


class HangingStoreTest(Case):
    @classmethod
    def setUpClass(cls):
        cls.postgres = cls.enterClassContext(Postgres())

    def setUp(self):
        self.url = self.postgres.new_database()
        self.server = self.enterContext(
            Server("--silent-after", "1h", store=self.url, http=True)
        )
        stream(self.server, "truck", knocked)
        self.assertEqual(self.scrape().value(**MOVED), 1)

    def scrape(self):
        return Metrics(self.server, timeout_s=SCRAPE_TIMEOUT_S)

    @contextlib.contextmanager
    def rigs_unreadable(self):
        """Every read of a whole rig hangs, while the server stays ready."""
        with subprocess.Popen(
            ["psql", "-XAtq", self.url + "?application_name=holder"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        ) as holder:
            holder.stdin.write("BEGIN; LOCK TABLE accepted; SELECT 1;\n")
            holder.stdin.flush()
            self.assertEqual(holder.stdout.readline(), "1\n")
            yield

    def wait_for_a_read_to_hang(self):
        waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
        wait_until(lambda: self.postgres.sql(waiting) != "0", "a read to hang")

    def test_an_alarm_stays_while_all_rigs_are_read_again(self):
        with self.rigs_unreadable():
            # Having lost its connections, the server cannot know what changed.
            self.postgres.sql(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid <> pg_backend_pid() "
                "AND application_name <> 'holder'", self.url,
            )
            self.assertEqual(self.scrape().value(**MOVED), 1)
            self.wait_for_a_read_to_hang()
            metrics = self.scrape()
            self.assertEqual(metrics.value(**MOVED), 1)
            self.assertEqual(metrics.value("rigcal_fleet_rigs", condition="drifted"), 1)

    def test_a_scrape_during_the_first_pass_counts_no_rigs(self):
        self.server.stop()
        with self.rigs_unreadable():
            self.server.start()
            names = self.scrape().names()
            self.assertIn("rigcal_ready", names)
            self.assertEqual([name for name in names if "fleet" in name], [])
        wait_until(lambda: self.scrape().value(**MOVED), "the alarm")

    def test_viewers_stuck_on_the_store_delay_no_probe_and_no_scrape(self):
        with self.rigs_unreadable():
            viewers = [
                self.connect(self.server, request("/dashboard/rig?id=truck"))
                for _ in range(CROWD)
            ]
            self.wait_for_a_read_to_hang()
            self.assert_probes_answer(self.server)
            self.assertEqual(self.scrape().value(**MOVED), 1)
            self.assertIn(b" 503 ", viewers[-1].recv(100))
        self.assertEqual(self.server.stop(), 0)


class DamageTest(unittest.TestCase):
    def test_damage_shows_and_ends_no_alarm(self):
        store = folder / "damaged.db"
        with Server("--silent-after", "1h", store=store, http=True) as server:
            for rig in ("truck", "van"):
                stream(server, rig, knocked)
            self.assertEqual(Metrics(server).value(**MOVED), 1)
            with contextlib.closing(sqlite3.connect(store, DEADLINE_S)) as db, db:
                db.execute(
                    "UPDATE history SET estimate = x'00' WHERE rig_key = "
                    "(SELECT rig_key FROM rigs WHERE rig_id = 'truck')"
                )
                db.execute("UPDATE checkpoints SET state = x'00' WHERE rig_key = "
                           "(SELECT rig_key FROM rigs WHERE rig_id = 'truck')")
            with self.assertRaisesRegex(AssertionError, "damaged"):
                stream(server, "truck", knocked)
            wait_until(lambda: Metrics(server).value("rigcal_rig_damaged", rig="truck"))
            metrics = Metrics(server)
            self.assertEqual(metrics.value(**MOVED), 1)
            self.assertGreater(metrics.value("rigcal_store_damage_total"), 0)
            self.assertEqual(metrics.value("rigcal_rig_damaged", rig="van"), 0)
            fleet = json.loads(get(server, "/dashboard/fleet").text)
            self.assertIn("damaged", fleet["rigs"][0]["message"])


if __name__ == "__main__":
    unittest.main()
