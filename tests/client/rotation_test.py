"""Tokens are rotated under both libraries, against the real server."""

import threading
import unittest

import rigcal
from arrays import load, part
from cli_support import Case, Running, anonymous, run, run_json
from servers import DEADLINE_S, Server, make_token, wait_until

REFUSED = "unknown, or was revoked"


class RotationTest(Case):
    def setUp(self):
        super().setUp()
        self.tokens, self.file = self.folder / "tokens", self.folder / "token"
        self.admin = make_token(self.tokens, "admin", name="stays")
        self.others = self.tokens.read_text()
        self.file.write_text(make_token(self.tokens, "admin"))
        self.server = self.enterContext(Server("--tokens", self.tokens))
        self.rig = ["--server", self.server.address, "--id", "rig"]

    def revoke(self):
        (self.folder / "next").write_text(self.others)
        (self.folder / "next").rename(self.tokens)

    def rotate_badly(self, wait_until_told):
        """Each step comes too early, and is taken once the last one was noticed."""
        self.revoke()
        wait_until_told(REFUSED)
        self.file.unlink()
        wait_until_told("No such file")
        self.file.write_text("")
        wait_until_told("holds no token")
        self.file.write_text(make_token(self.folder / "new", "admin"))
        wait_until_told(REFUSED)
        with self.tokens.open("a") as tokens:
            tokens.write((self.folder / "new").read_text())

    def test_stream_and_watch_outlast_a_rotation_in_the_worst_order(self):
        watcher = Running(
            self, "watch", *self.rig, "--events", "--json",
            env={"RIGCAL_TOKEN_FILE": str(self.file)},
        )
        watcher.wait_for_note("watching")
        first, second = self.live_halves()
        flags = ["--token-file", self.file, "--json", "--updates"]
        live = Running(self, "stream", *self.rig, *flags, "-")
        live.send(first)
        live.wait_for(lambda: live.out, "an estimate")
        self.rotate_badly(
            lambda text: live.wait_for(lambda: text in "".join(live.err[-1:]), text)
        )
        live.send(second)
        live.process.stdin.close()
        self.assertEqual(live.wait(), 0, live.err)
        [expected] = run_json("calibrate", *self.files, status=(0, 3))
        self.assertEqual(anonymous(live.objects()[-1]), expected)
        stored = run_json("events", *self.rig, "--token", self.admin)
        watcher.wait_for(lambda: len(watcher.out) >= len(stored), "all events")
        self.assertEqual(watcher.objects(), stored)

    def test_python_outlasts_it_too(self):
        client = rigcal.Client(self.server.address, token_file=self.file)
        samples = load(self.files)
        with (
            self.assertLogs("rigcal"),
            client.watch() as watcher,
            client.uploader("rig", list(samples)) as uploader,
        ):
            news = []
            threading.Thread(target=news.extend, args=[watcher], daemon=True).start()
            uploader.add_blocking(part(samples, slice(1500)))
            uploader.wait_until_connected()

            def is_told(text):
                self.assertIsNone(uploader.status.failure)
                return text in str(uploader.status.link_error)

            self.rotate_badly(lambda text: wait_until(lambda: is_told(text), text))
            uploader.add_blocking(part(samples, slice(1500, None)))
            uploader.flush(DEADLINE_S)
            self.assertEqual(uploader.status.tally, rigcal.SampleTally(9000, 9000))
            stored = list(client.events())
            wait_until(lambda: stored[-1] in news, "the last event")
        self.assertEqual([e for e in news if isinstance(e, rigcal.Event)], stored)

    def test_a_token_that_was_never_good_fails_at_once(self):
        self.file.write_text("wrong")
        flags = [*self.rig, "--token-file", self.file, "--wait", 2 * DEADLINE_S]
        self.assertIn(REFUSED, run("stream", *flags, *self.files, status=1).stderr)
        self.assertIn(REFUSED, run("watch", *flags, status=1).stderr)
        client = rigcal.Client(self.server.address, token_file=self.file)
        with self.assertRaisesRegex(rigcal.Error, REFUSED):
            client.uploader("rig", ["a", "b"]).flush()

    def test_revoking_a_fixed_token_ends_its_streams(self):
        token = self.file.read_text()
        watcher = Running(self, "watch", *self.rig, "--token", token)
        watcher.wait_for_note("watching")
        client = rigcal.Client(self.server.address, token=token)
        with client.uploader("rig", ["a", "b"]) as uploader:
            uploader.wait_until_connected()
            self.revoke()
            failure = wait_until(lambda: uploader.status.failure)
        self.assertEqual(failure.code, "UNAUTHENTICATED")
        self.assertEqual(watcher.wait(), 1)

    def test_a_recording_does_not_wait_for_ever_for_a_token(self):
        timeout_s = 1
        flags = ["--token-file", self.file, "--timeout", timeout_s, "--speed", 6]
        stream = Running(
            self, "stream", *self.rig, *self.files, *flags, "--wait", DEADLINE_S,
            "--updates",
        )
        client = rigcal.Client(
            self.server.address, token_file=self.file, timeout=timeout_s
        )
        samples = part(load(self.files), slice(100))
        with self.assertLogs("rigcal"), client.uploader("b", list(samples)) as uploader:
            uploader.wait_until_connected(DEADLINE_S)
            stream.wait_for(lambda: stream.out, "an estimate")
            self.revoke()
            wait_until(lambda: REFUSED in str(uploader.status.link_error))
            uploader.add_blocking(samples)
            with self.assertRaisesRegex(rigcal.Error, REFUSED):
                uploader.flush()
            self.assertEqual(stream.wait(), 1)
            self.assertRegex("".join(stream.err), f"(?s)never acknowledged.*{REFUSED}")

            self.file.write_text(self.admin)
            uploader.flush()
            self.assertEqual(uploader.status.tally.received, 300)


if __name__ == "__main__":
    unittest.main()
