"""Each limit refuses clearly, in a server whose memory and time are capped."""

import resource
import unittest

from api import Api, Code, Upload, failure, plain_config, still_batch, v1
from servers import Server, wait_until

MB = 1 << 20
# Beyond what a server has when it starts.
MEMORY_CAP = 256 * MB
PROCESSOR_CAP_S = 60
# A client that reads no more than HTTP/2's first window unasked.
SMALL_WINDOW = [("grpc.http2.bdp_probe", 0)]


def delimited(tag, body):
    """A protobuf field of bytes, with a length that takes four."""
    size = len(body)
    length = [0x80 | size & 0x7F, 0x80 | size >> 7 & 0x7F, 0x80 | size >> 14 & 0x7F]
    return bytes([tag, *length, size >> 21]) + body


class LimitTest(unittest.TestCase):
    def start(self, *flags):
        # A sanitizer reserves terabytes, so it has to keep the cap itself.
        sanitizer = "hard_rss_limit_mb=768:quarantine_size_mb=16"
        self.server = self.enterContext(Server(
            "--workers", "2", "--silent-after", "1h", *flags,
            env={"ASAN_OPTIONS": sanitizer},
        ))
        pid, data = self.server.process.pid, self.server.memory("VmData")
        is_sanitized = data > 1 << 40
        if not is_sanitized:
            resource.prlimit(pid, resource.RLIMIT_DATA, (data + MEMORY_CAP,) * 2)
        seconds = PROCESSOR_CAP_S * (10 if is_sanitized else 1)
        resource.prlimit(pid, resource.RLIMIT_CPU, (seconds,) * 2)
        self.api = Api(self.server.address)
        self.addCleanup(self.api.close)

    def open(self, rig="a", config=None):
        return Upload(self.api).open(rig, config or plain_config())

    def assert_ends(self, outcome, code, text):
        self.assertEqual(outcome[0], code, outcome[1])
        self.assertIn(text, outcome[1])

    def test_a_message_over_4_mib_is_refused(self):
        self.start()
        upload = self.open()
        upload.send(delimited(0x12, bytes(4 * MB)))
        self.assert_ends(upload.end(), Code.RESOURCE_EXHAUSTED, str(4 * MB))
        outcome = failure(self.api.GetRig, rig_id="a" * MB)
        self.assert_ends(outcome, Code.INVALID_ARGUMENT, "at most")

    def test_a_message_larger_than_the_servers_memory_is_cut_off(self):
        self.start()
        outcome = failure(self.api.call, "GetRig", bytes(MEMORY_CAP + 50 * MB))
        self.assertEqual(outcome[0], Code.RESOURCE_EXHAUSTED)
        self.assertEqual(failure(self.api.ListRigs)[0], Code.OK)

    def test_millions_of_empty_entries_are_refused_unparsed(self):
        self.start()
        empty_imus = b"\n\0" * 2_000_000
        opening = Upload(self.api)
        opening.send(delimited(0x0A, delimited(0x12, empty_imus)))
        self.assert_ends(opening.end(), Code.INVALID_ARGUMENT, "must be one batch")
        upload = self.open()
        upload.send(delimited(0x12, b"\x08\x01" + b"\x12\0" * 2_000_000))
        self.assert_ends(upload.end(), Code.INVALID_ARGUMENT, "32768 samples")

    def test_a_rig_has_up_to_32_imus_and_its_estimates_fit_in_messages(self):
        self.start()
        outcome = failure(self.open, config=plain_config(33))
        self.assert_ends(outcome, Code.INVALID_ARGUMENT, "32")
        upload = self.open(config=plain_config(32))
        upload.deliver([still_batch(number, 50, imus=32) for number in range(1, 5)])
        self.assertGreater(sum(e.ByteSize() for e in upload.estimates), 3 * MB)
        self.assertEqual(self.api.history("a", page_size=1000), upload.estimates)

    def test_a_batch_has_a_most_samples_and_seconds(self):
        self.start()
        for batch, text in [
            (still_batch(1, seconds=17, rate_hz=1000), "32768 samples"),
            (still_batch(1, seconds=121), "120 s"),
        ]:
            upload = self.open()
            upload.send(batch=batch)
            self.assert_ends(upload.end(), Code.INVALID_ARGUMENT, text)

    def test_8_khz_is_taken_and_stamps_in_microseconds_are_refused(self):
        self.start()
        self.open().deliver([still_batch(n, rate_hz=8000) for n in range(1, 11)])
        upload = self.open("b")
        for number in range(1, 30):
            batch = still_batch(number, rate_hz=100)
            batch.imus[1].stamps_ns[:] = [s // 1000 for s in batch.imus[1].stamps_ns]
            upload.send(batch=batch)
        self.assert_ends(upload.end(), Code.INVALID_ARGUMENT, "nanoseconds")
        config = plain_config()
        config.imus[0].update_rate_hz = 20000
        outcome = failure(self.open, "c", config)
        self.assert_ends(outcome, Code.INVALID_ARGUMENT, "update_rate_hz")

    def test_rigs_uploads_and_watchers_are_refused_until_a_place_is_free(self):
        self.start("--max-rigs", "2", "--max-uploads", "2", "--max-watchers", "1")
        first, second = self.open("a"), self.open("b")
        self.assert_ends(failure(self.open), Code.RESOURCE_EXHAUSTED, "--max-uploads")
        first.finish()
        self.assert_ends(failure(self.open, "c"), Code.RESOURCE_EXHAUSTED, "--max-rigs")
        self.api.DeleteRig(rig_id="a")
        self.open("c")
        second.deliver([still_batch(1)])

        watch = self.api.watch()
        next(watch)
        outcome = failure(next, self.api.watch())
        self.assert_ends(outcome, Code.RESOURCE_EXHAUSTED, "--max-watchers")
        watch.cancel()
        wait_until(lambda: failure(next, self.api.watch())[0] == Code.OK)

    def test_an_uploader_that_does_not_read_is_slowed_and_loses_nothing(self):
        self.start()
        count, sent = 600, []

        def requests():
            opening = v1.OpenRig(rig_id="a", upload_id="u", config=plain_config())
            yield v1.UploadRequest(open=opening)
            for number in range(1, count + 1):
                sent.append(number)
                yield v1.UploadRequest(batch=still_batch(number, 2, rate_hz=200))

        api = Api(self.server.address, options=SMALL_WINDOW)
        call = api.call("Upload", requests(), "stream_stream")
        # A whole upload of another rig, while this one gets no further.
        other = self.open("b")
        other.deliver([still_batch(n, 2, rate_hz=200) for n in range(1, count + 1)])
        self.assertLess(len(sent), count / 4)
        responses = list(call)
        self.assertEqual(responses[-1].acknowledged_batch, count)
        self.assertEqual(
            [estimate.imus for r in responses[1:] for estimate in r.estimates],
            [estimate.imus for estimate in other.estimates],
        )

    def test_watchers_that_do_not_read_stall_no_one_and_skip_to_the_newest(self):
        self.start()
        stalled = [
            Api(self.server.address, options=SMALL_WINDOW).watch(rig_id="a")
            for _ in range(50)
        ]
        for watch in stalled:
            next(watch)
        upload = self.open(config=plain_config(8))
        for number in range(1, 1001):
            upload.deliver([still_batch(number, imus=8)])
        last, received = upload.estimates[-1], []
        while last not in received[-1:]:
            received += next(stalled[0]).estimates
        self.assertLess(len(received), 100)


if __name__ == "__main__":
    unittest.main()
