"""Who may read each HTTP route, over which transport, and what bad requests get."""

import http.client
import json
import shutil
import socket
import ssl
import subprocess
import tempfile
import unittest
from pathlib import Path

from servers import (
    DEADLINE_S,
    Postgres,
    Server,
    make_certificates,
    make_token,
    program,
    server_environment,
    wait_until,
)
from web import Metrics, get, simulate, stream

PROBES = ["/healthz", "/readyz"]
FLEET_ROUTES = ["/", "/metrics", "/dashboard/fleet"]
RIG_ROUTES = ["/dashboard/rig?id=truck-7", "/dashboard/history?id=truck-7"]


def temporary_folder(enter_context):
    return Path(enter_context(tempfile.TemporaryDirectory()))


class AccessTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        folder = temporary_folder(cls.enterClassContext)
        cls.file = folder / "tokens"
        cls.admin = make_token(cls.file, "admin")
        cls.reader = make_token(cls.file, "read")
        cls.uploader = make_token(cls.file, "upload")
        cls.van_reader = make_token(cls.file, "read", ["van-*"])
        cls.server = cls.enterClassContext(Server("--tokens", cls.file, http=True))
        inputs = simulate(folder / "run", 5)
        for rig in ("truck-7", "van-1"):
            stream(cls.server, rig, inputs, cls.admin)

    def test_every_route_against_every_kind_of_token(self):
        for name, token, fleet_status, rig_status in [
            ("none", None, 401, 401),
            ("wrong", self.reader[:-4] + "0000", 401, 401),
            ("wrong role", self.uploader, 403, 403),
            ("another rig's", self.van_reader, 200, 403),
            ("read", self.reader, 200, 200),
            ("admin", self.admin, 200, 200),
        ]:
            for routes, status in [
                (PROBES, 200),
                (FLEET_ROUTES, fleet_status),
                (RIG_ROUTES, rig_status),
            ]:
                for route in routes:
                    with self.subTest(token=name, route=route):
                        answer = get(self.server, route, token)
                        self.assertEqual(answer.status, status)
                        if rig_status != 200 and route not in RIG_ROUTES:
                            self.assertNotIn("truck-7", answer.text)
                        if status != 200:
                            self.assertNotIn('"sequence"', answer.text)

    def test_a_token_for_some_rigs_sees_no_trace_of_the_others(self):
        fleet = json.loads(get(self.server, "/dashboard/fleet", self.van_reader).text)
        self.assertEqual([rig["id"] for rig in fleet["rigs"]], ["van-1"])
        self.assertEqual(sum(fleet["counts"].values()), 1)
        metrics = Metrics(self.server, self.van_reader)
        self.assertEqual(metrics.rigs(), {"van-1"})
        self.assertIsNone(metrics.value("rigcal_samples_total"))
        absent = get(self.server, "/dashboard/rig?id=truck-8", self.van_reader)
        self.assertEqual(absent.status, 403)

    def test_tokens_come_and_go_without_a_restart(self):
        before = self.file.read_bytes()
        token = make_token(self.file, "read", name="visitor")
        wait_until(lambda: get(self.server, "/metrics", token).status == 200)
        self.file.with_suffix(".new").write_bytes(before)
        self.file.with_suffix(".new").rename(self.file)
        wait_until(lambda: get(self.server, "/metrics", token).status == 401)

    def test_a_bad_request_is_told_what_is_wrong(self):
        for route, status, word in [
            ("/nothing", 404, "/metrics"),
            ("/dashboard/nothing", 404, "/metrics"),
            ("/dashboard/rig", 400, "id"),
            ("/dashboard/rig?id=%ff", 400, "id"),
            ("/dashboard/rig?id=van-1%00x", 400, "id"),
            ("/dashboard/rig?id=%3Cb%3E", 404, "<b>"),
            ("/dashboard/history?id=van-1&after=-1", 400, "after"),
            ("/dashboard/history?id=van-1&after=99999999999999999999", 400, "after"),
        ]:
            with self.subTest(route):
                answer = get(self.server, route, self.reader)
                self.assertEqual(answer.status, status)
                self.assertIn(word, answer.text)
                self.assertIn("text/plain", answer.headers["Content-Type"])

    def test_history_begins_after_the_given_estimate(self):
        def sequences(after):
            route = f"/dashboard/history?id=van-1&after={after}"
            points = json.loads(get(self.server, route, self.reader).text)
            return [point["sequence"] for point in points]

        self.assertEqual(sequences(0)[:3], [1, 2, 3])
        self.assertEqual(sequences(2), sequences(0)[2:])
        self.assertEqual(sequences(2**63 - 1), [])

    def test_only_reading_methods_work(self):
        for method in ("POST", "PUT", "DELETE"):
            answer = get(self.server, RIG_ROUTES[0], self.admin, method=method)
            self.assertEqual(answer.status, 405)
        self.assertEqual(get(self.server, "/healthz", method="HEAD")[:2], (200, ""))

    def test_an_overlong_request_and_idle_connections_stop_no_one_else(self):
        address = ("127.0.0.1", self.server.http_port)
        for _ in range(50):
            self.enterContext(socket.create_connection(address))
        with socket.create_connection(address, DEADLINE_S) as connection:
            connection.sendall(b"GET /" + b"a" * 70_000)
            try:
                self.assertRegex(connection.recv(100), rb"^(HTTP/1.1 414|$)")
            except ConnectionResetError:
                pass
        self.assertEqual(get(self.server, "/healthz").status, 200)


class TlsTest(unittest.TestCase):
    def setUp(self):
        self.ours = make_certificates(temporary_folder(self.enterContext))
        self.foreign = make_certificates(temporary_folder(self.enterContext))

    def start(self, *flags):
        return self.enterContext(
            Server(
                "--tls-cert",
                self.ours / "server.pem",
                "--tls-key",
                self.ours / "server.key",
                *flags,
                http=True,
            )
        )

    def client(self, trusts, certificate=None):
        context = ssl.create_default_context(cafile=trusts / "ca.pem")
        if certificate:
            context.load_cert_chain(
                certificate / "client.pem", certificate / "client.key"
            )
        return context

    def test_a_server_with_a_certificate_speaks_only_tls(self):
        server = self.start()
        self.assertEqual(get(server, "/", tls=self.client(self.ours)).status, 200)
        with self.assertRaises((OSError, http.client.HTTPException)):
            get(server, "/healthz")

    def test_mutual_tls_guards_all_but_the_probes(self):
        server = self.start("--tls-client-ca", self.ours / "ca.pem")
        for certificate, status in [(self.ours, 200), (self.foreign, 403), (None, 403)]:
            tls = self.client(self.ours, certificate)
            for route in PROBES + FLEET_ROUTES + RIG_ROUTES:
                with self.subTest(route=route, certificate=certificate):
                    expected = 200 if route in PROBES else status
                    if route in RIG_ROUTES and expected == 200:
                        expected = 404
                    self.assertEqual(get(server, route, tls=tls).status, expected)

    def test_a_renewed_certificate_is_used_once_its_key_is_there_too(self):
        server = self.start()
        old, new = self.client(self.ours), self.client(self.foreign)
        shutil.copy(self.foreign / "server.pem", self.ours)
        self.assertEqual(get(server, "/healthz", tls=old).status, 200)
        shutil.copy(self.foreign / "server.key", self.ours)
        self.assertEqual(get(server, "/healthz", tls=new).status, 200)


class ServiceTest(unittest.TestCase):
    def test_a_lost_store_ends_readiness_but_neither_life_nor_metrics(self):
        inputs = simulate(temporary_folder(self.enterContext), 5)
        with Postgres() as postgres, Server(store=postgres.url, http=True) as server:
            stream(server, "truck-7", inputs)
            self.assertEqual(Metrics(server).rigs(), {"truck-7"})
            postgres.stop()
            wait_until(lambda: get(server, "/readyz").status == 503)
            wait_until(lambda: get(server, "/dashboard/fleet").status == 503)
            self.assertEqual(get(server, "/healthz").status, 200)
            metrics = Metrics(server)
            self.assertEqual(metrics.value("rigcal_ready"), 0)
            self.assertEqual(metrics.rigs(), {"truck-7"})
            postgres.start()
            for route in ("/readyz", "/dashboard/fleet"):
                wait_until(lambda: get(server, route).status == 200, route)

    def test_an_address_that_is_taken_or_malformed_is_named(self):
        with Server(http=True) as first:
            for address, cause in [
                (f"127.0.0.1:{first.http_port}", "in use"),
                ("127.0.0.1:99999", "HOST:PORT"),
            ]:
                done = subprocess.run(
                    [
                        program("rigcal-server"),
                        "--listen",
                        "127.0.0.1:0",
                        "--store",
                        "memory",
                        "--http",
                        address,
                    ],
                    env=server_environment(),
                    capture_output=True,
                    text=True,
                    timeout=DEADLINE_S,
                )
                self.assertNotEqual(done.returncode, 0)
                self.assertIn(cause, done.stderr)


if __name__ == "__main__":
    unittest.main()
