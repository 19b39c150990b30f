"""Both libraries against a scripted server that is short of room, or went back.

An error may overtake a stream's last responses. Where those matter, the script ends
the stream with OK, which is a break too.
"""

import itertools
import json
import threading
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

import grpc
import rigcal
from api import SERVICE, Code, v1
from arrays import load
from cli_support import Case, Running, run, run_json
from servers import DEADLINE_S

LEAPT_ID = 2_000_000_000_000_001
NO_MEMORY = "no memory for this rig"


def estimate(sequence):
    return v1.Estimate(rig_id="rig", sequence=sequence)


class Ledger:
    """The server's side of an upload. Each batch yields one estimate."""

    def __init__(self):
        # Of each stored batch.
        self.samples, self.trips = [], []
        self.last_batch = 0

    def go_back(self, batches):
        del self.samples[-batches:], self.trips[-batches:]
        self.last_batch -= batches

    def serve(self, requests, batches=None):
        """Yields the responses to the opening and to so many batches."""
        acknowledged = next(requests).open.acknowledged_batch
        lost = max(acknowledged - self.last_batch, 0)
        self.last_batch += lost
        yield self._response(opened=True, lost_batches=lost)
        # Its next message shows that the client has the opening.
        requests = itertools.chain([next(requests)], requests)
        sent = (request.batch for request in requests if request.HasField("batch"))
        for batch in itertools.islice(sent, batches):
            assert batch.number == self.last_batch + 1
            self.last_batch += 1
            self.samples.append(sum(len(imu.stamps_ns) for imu in batch.imus))
            self.trips.append(batch.trip_id)
            yield self._response()

    def _response(self, **fields):
        return v1.UploadResponse(
            acknowledged_batch=self.last_batch,
            estimates=[estimate(len(self.samples))],
            tally={"received": sum(self.samples), "used": sum(self.samples)},
            **fields,
        )


class ResumeTest(Case):
    def serve(self, method, script):
        """script(attempt, requests, context) yields a stream's responses."""
        self.attempts = []

        def handle(requests, context):
            self.attempts.append(time.monotonic())
            yield from script(len(self.attempts) - 1, requests, context)

        handler = grpc.stream_stream_rpc_method_handler(
            handle, getattr(v1, f"{method}Request").FromString,
            lambda response: response.SerializeToString(),
        )
        server = grpc.server(
            ThreadPoolExecutor(4),
            [grpc.method_handlers_generic_handler(SERVICE, {method: handler})],
        )
        self.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        self.rig = ["--server", self.address, "--id", "rig"]
        server.start()
        self.addCleanup(lambda: server.stop(None).wait())

    def stream(self):
        """Returns the sequences that came, and what was said."""
        result = run(
            "stream", *self.rig, *self.files, "--trip", "out", "--json", "--updates"
        )
        printed = map(json.loads, result.stdout.splitlines())
        return [int(e["sequence"]) for e in printed], result.stderr

    def upload(self):
        seen = []
        with self.assertLogs("rigcal") as logged:
            rigcal.Client(self.address).upload(
                "rig", load(self.files), trip_id="out", on_estimate=seen.append
            )
        return [e.sequence for e in seen], "\n".join(logged.output)

    def assert_waits_grew(self):
        # The seventh wait is at least 0.56 s, and the first at most 0.1 s.
        self.assertGreater(self.attempts[7] - self.attempts[6], 0.5)

    def check_each_uploader(self, script, check):
        """script() also gets a new ledger, which check() gets with the outcome."""
        for upload in (self.stream, self.upload):
            with self.subTest(upload.__name__):
                ledger = Ledger()
                self.serve("Upload", lambda *arguments: script(ledger, *arguments))
                check(ledger, *upload())

    def test_an_open_upload_outlasts_full_buffers(self):
        def script(ledger, attempt, requests, context):
            yield from ledger.serve(requests, 5 if attempt < 3 else None)
            context.abort(Code.RESOURCE_EXHAUSTED, "Buffers full")

        def check(ledger, _, said):
            self.assertEqual(sum(ledger.samples), 9000)
            self.assertIn("Buffers full", said)

        self.check_each_uploader(script, check)

    def test_a_message_that_is_too_large_is_not_sent_for_ever(self):
        def script(_, requests, context):
            yield from Ledger().serve(requests, 0)
            context.abort(Code.RESOURCE_EXHAUSTED, "Received message larger than max")

        self.serve("Upload", script)
        self.assertIn("larger", run("stream", *self.rig, *self.files, status=1).stderr)
        with self.assertRaisesRegex(rigcal.Error, "larger"):
            rigcal.Client(self.address).upload("rig", load(self.files))

    def test_waits_grow_while_streams_open_and_nothing_is_acknowledged(self):
        def script(ledger, attempt, requests, context):
            yield from ledger.serve(requests, 0 if attempt < 7 else None)
            yield v1.UploadResponse(acknowledged_batch=ledger.last_batch)
            context.abort(Code.UNAVAILABLE, NO_MEMORY)

        def check(_, __, said):
            self.assert_waits_grew()
            self.assertIn(NO_MEMORY, said)
            self.assertNotIn("cannot reach", said)

        self.check_each_uploader(script, check)

    def test_each_new_cause_of_an_absence_is_told_once(self):
        def script(ledger, attempt, requests, context):
            if attempt in (0, 4):
                yield from ledger.serve(requests, None if attempt else 5)
                context.abort(Code.UNAVAILABLE, "stopping")
            context.abort(Code.UNAVAILABLE, f"{NO_MEMORY}: {attempt} MB are free")

        def check(_, __, said):
            self.assertEqual(said.count(NO_MEMORY), 1, said)

        self.check_each_uploader(script, check)

    def test_stream_says_what_it_waits_for_at_the_start(self):
        def script(attempt, requests, context):
            if attempt < 4:
                context.abort(Code.UNAVAILABLE, NO_MEMORY)
            yield from Ledger().serve(requests)

        self.serve("Upload", script)
        stream = ["stream", *self.rig, *self.files, "--json"]
        self.assertIn(NO_MEMORY, run(*stream, status=1).stderr)
        self.assertEqual(run(*stream, "--wait", DEADLINE_S).stderr.count(NO_MEMORY), 1)

    def test_an_uploader_tells_what_a_store_that_went_back_has_lost(self):
        def script(ledger, attempt, requests, context):
            yield from ledger.serve(requests, None if attempt else 10)
            if attempt == 0:
                ledger.go_back(10)

        def check(ledger, sequences, said):
            self.assertRegex(said, "store went back.* lost 10 ")
            again = range(len(ledger.samples) + 1)
            self.assertEqual(sequences, [*range(1, 11), *again])
            self.assertEqual(ledger.trips[0], "out")
            if "used" in said:
                kept = sum(ledger.samples)
                self.assertIn(f"used {kept} of 9000 samples: {9000 - kept} lost", said)

        self.check_each_uploader(script, check)

    def watch_that_breaks(self, attempt, requests, context):
        cursor = next(requests).after_event_id
        if attempt < 7:
            yield v1.WatchResponse(estimates=[estimate(5)], event_cursor=14)
            yield v1.WatchResponse(event_cursor=14)
            assert self.watching.wait(DEADLINE_S)
            context.abort(Code.RESOURCE_EXHAUSTED, "Buffers full")
        elif attempt == 7:
            yield v1.WatchResponse(store_went_back=True, event_cursor=LEAPT_ID - 1)
            assert self.told.wait(DEADLINE_S)
            yield v1.WatchResponse(estimates=[estimate(5)], event_cursor=LEAPT_ID - 1)
        elif cursor < LEAPT_ID:
            events = [
                v1.Event(event_id=cursor + 1, rig_id="rig", type="BATCHES_LOST"),
                v1.Event(event_id=cursor + 2, rig_id="rig", type="CONFIG_CHANGED"),
            ]
            yield v1.WatchResponse(events=events, event_cursor=cursor + 2)
        else:
            context.abort(Code.PERMISSION_DENIED, "the end")

    def serve_watch(self):
        self.serve("Watch", self.watch_that_breaks)
        self.watching, self.told = threading.Event(), threading.Event()
        self.addCleanup(self.watching.set)
        self.addCleanup(self.told.set)

    def test_watch_outlasts_full_buffers_and_says_that_the_store_went_back(self):
        self.serve_watch()
        watcher = Running(self, "watch", *self.rig, "--json")
        watcher.wait_for_note("watching")
        self.watching.set()
        watcher.wait_for_note("store went back")
        self.told.set()
        self.assertEqual(watcher.wait(), 1)
        self.assert_waits_grew()
        self.assertEqual([e["sequence"] for e in watcher.objects()], ["5", "5"])
        self.assertRegex("".join(watcher.err), "(?s)BATCHES_LOST.*CONFIG_CHANGED")
        events = run_json(
            "watch", *self.rig, "--events", "--after-event", LEAPT_ID - 1, status=1
        )
        self.assertEqual(events[0]["event_id"], str(LEAPT_ID))
        self.assertEqual(events[0]["type"], "BATCHES_LOST")

    def test_a_python_watcher_does_the_same(self):
        self.serve_watch()
        client = rigcal.Client(self.address)
        with (
            self.assertLogs("rigcal") as logged,
            client.watch("rig", on_store_went_back=self.told.set) as watcher,
        ):
            self.watching.set()
            first, again, lost, changed = itertools.islice(watcher, 4)
        self.assert_waits_grew()
        self.assertIn("store went back", "".join(logged.output))
        self.assertEqual((first.sequence, again.sequence), (5, 5))
        self.assertEqual((lost.event_id, lost.type), (LEAPT_ID, "BATCHES_LOST"))
        self.assertEqual(changed.type, "CONFIG_CHANGED")


if __name__ == "__main__":
    unittest.main()
