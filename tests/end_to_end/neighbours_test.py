"""One caller's huge messages, or its flood of calls, hurt no other caller."""

import resource
import sqlite3
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from api import SERVICE, Api, Code, Upload, failure, plain_config, still_batch, v1
from servers import DEADLINE_S, Server, make_certificates, make_token, wait_until

MB = 1 << 20
PROCESSOR_CAP_S = 600
HUGE = bytes(200 * MB)
REFLECTION = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"


class NeighbourTest(unittest.TestCase):
    def start(self, memory_mb=2048, tls=False):
        """A server that may take that much, with an upload and a watch open."""
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.tokens, self.store = folder / "tokens", folder / "store.db"
        self.token = make_token(self.tokens, "admin")
        flags, self.tls = ["--tokens", self.tokens, "--silent-after", "1h"], None
        if tls:
            make_certificates(folder)
            flags += ["--tls-cert", folder / "server.pem"]
            flags += ["--tls-key", folder / "server.key"]
            self.tls = grpc.ssl_channel_credentials((folder / "ca.pem").read_bytes())
        self.server = self.enterContext(Server(*flags, store=self.store, env={
            "RIGCAL_MAX_MEMORY": f"{memory_mb}M",
            "ASAN_OPTIONS": "quarantine_size_mb=1",
        }))
        pid, data = self.server.process.pid, self.server.memory("VmData")
        # A sanitizer reserves terabytes.
        self.is_sanitized = data > 1 << 40
        if not self.is_sanitized:
            resource.prlimit(pid, resource.RLIMIT_DATA, (data + memory_mb * MB,) * 2)
        resource.prlimit(pid, resource.RLIMIT_CPU, (PROCESSOR_CAP_S,) * 2)
        self.shared = self.connect(self.token)
        self.bystander = Upload(self.shared).open("bystander", plain_config())
        self.watch = self.shared.watch(rig_id="bystander")
        next(self.watch)

    def connect(self, token):
        api = Api(self.server.address, token, self.tls)
        self.addCleanup(api.close)
        return api

    def upload_huge(self, api, rig="culprit"):
        upload = Upload(api).open(rig, plain_config())
        upload.send(HUGE)
        return upload.end()

    def call_huge(self, api, path, token=None):
        metadata = [("authorization", f"Bearer {token}")] if token else []
        call = api.channel.stream_stream(path)(iter([HUGE]), DEADLINE_S, metadata)
        return failure(list, call)[0]

    def assert_bystanders_go_on(self):
        number = self.bystander.acknowledged + 1
        self.bystander.deliver([still_batch(number, seconds=3)])
        while self.bystander.estimates[-1] not in next(self.watch).estimates:
            pass

    def test_a_huge_upload_ends_only_itself(self):
        for tls in (False, True):
            with self.subTest(tls=tls):
                self.start(tls=tls)
                code, _ = self.upload_huge(self.connect(self.token))
                self.assertEqual(code, Code.RESOURCE_EXHAUSTED)
                self.assert_bystanders_go_on()

    def test_a_huge_upload_on_a_shared_connection_ends_only_itself(self):
        self.start()
        for _ in range(3):
            self.assertEqual(self.upload_huge(self.shared)[0], Code.RESOURCE_EXHAUSTED)
        self.assert_bystanders_go_on()

    def test_a_huge_request_on_a_shared_connection_ends_only_itself(self):
        self.start()
        for path, token, code in [
            (f"/{SERVICE}/GetRig", self.token, Code.RESOURCE_EXHAUSTED),
            (f"/{SERVICE}/Watch", self.token, Code.RESOURCE_EXHAUSTED),
            (f"/{SERVICE}/GetRig", None, Code.UNAUTHENTICATED),
            (f"/{SERVICE}/Upload", None, Code.UNAUTHENTICATED),
            (f"/{SERVICE}/NoSuchMethod", None, Code.UNIMPLEMENTED),
            ("/grpc.health.v1.Health/Check", None, Code.RESOURCE_EXHAUSTED),
            (REFLECTION, None, Code.RESOURCE_EXHAUSTED),
        ]:
            self.assertEqual(self.call_huge(self.shared, path, token), code, path)
            self.assert_bystanders_go_on()

    def test_reflection_cannot_fill_the_memory(self):
        self.start(memory_mb=192)
        self.assertEqual(self.call_huge(self.connect(None), REFLECTION), Code.CANCELLED)
        self.assert_bystanders_go_on()

    def test_several_at_once_leave_a_server_that_could_hold_only_one(self):
        self.start(memory_mb=320)
        with ThreadPoolExecutor(4) as pool:
            ends = list(pool.map(
                lambda rig: self.upload_huge(self.connect(self.token), rig)[0], "abcd"
            ))
        self.assertLessEqual(set(ends), {Code.RESOURCE_EXHAUSTED, Code.UNAVAILABLE})
        self.assert_bystanders_go_on()

    def test_a_shared_connection_short_of_memory_loses_its_newest_reader(self):
        self.start(memory_mb=192)
        before = self.server.memory("VmRSS")
        code, text = self.upload_huge(self.shared)
        self.assertEqual(code, Code.UNAVAILABLE)
        self.assertIn("unfinished messages", text)
        self.assert_bystanders_go_on()
        if not self.is_sanitized:
            wait_until(lambda: self.server.memory("VmRSS") < before + 32 * MB)

    def test_large_batches_on_one_connection_are_all_taken(self):
        self.start()
        uploads = [Upload(self.shared).open(str(i), plain_config()) for i in range(16)]
        batches = [still_batch(n, seconds=4, rate_hz=4000) for n in (1, 2)]
        with ThreadPoolExecutor(len(uploads)) as pool:
            ends = pool.map(lambda upload: upload.deliver(batches).finish()[0], uploads)
        self.assertEqual(set(ends), {Code.OK})
        self.assert_bystanders_go_on()

    def test_a_token_with_a_backlog_leaves_others_a_place_and_their_turn(self):
        self.start()
        greedy = self.connect(make_token(self.tokens, "admin"))
        delete = greedy.channel.unary_unary(f"/{SERVICE}/DeleteRig")
        request = v1.DeleteRigRequest(rig_id="none").SerializeToString()
        # Deletions wait while another program holds the store's lock.
        lock = sqlite3.connect(self.store, isolation_level=None)
        self.addCleanup(lock.close)
        lock.execute("BEGIN IMMEDIATE")
        calls = [
            delete.future(request, DEADLINE_S, greedy.metadata) for _ in range(1100)
        ]
        wait_until(lambda: sum(call.done() for call in calls) >= 100, "refusals")
        self.assertEqual(self.shared.GetRig(rig_id="bystander").rig_id, "bystander")
        # It takes a thread of the same pool, and is refused without the lock.
        outcome = failure(self.shared.ResetRig, rig_id="none")
        self.assertEqual(outcome[0], Code.NOT_FOUND)
        self.assertGreater(sum(not call.done() for call in calls), 700)
        lock.execute("ROLLBACK")
        codes = {call.code() for call in calls} - {Code.UNAVAILABLE}
        self.assertEqual(codes, {Code.NOT_FOUND, Code.RESOURCE_EXHAUSTED})

    def test_a_health_watch_hears_that_the_server_stops(self):
        self.start()
        watch = self.shared.channel.unary_stream("/grpc.health.v1.Health/Watch")
        ready, unknown = watch(b"", DEADLINE_S), watch(b"\n\x01x", DEADLINE_S)
        self.assertEqual((next(ready), next(unknown)), (b"\x08\x01", b"\x08\x03"))
        self.assertEqual(failure(self.shared.is_serving, "x")[0], Code.NOT_FOUND)
        unknown.cancel()
        self.server.process.terminate()
        self.assertEqual(next(ready), b"\x08\x02")
        ready.cancel()


if __name__ == "__main__":
    unittest.main()
