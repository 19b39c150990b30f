"""The check of an IMU's rate has one verdict, wherever an upload's streams break."""

import unittest

from api import Code, still_batch
from lives import OnSqlite

RATE_HZ = 1000
NAMES = ("imu0", "imu1")
DATE_NS = 1_700_000_000 * 10**9


def second(number, of=None, restamp=lambda stamp: stamp):
    """The batch with that second, whose last IMU's driver may stamp it otherwise."""
    batch = still_batch(of or number, rate_hz=RATE_HZ)
    batch.number = number
    for imu in batch.imus:
        imu.stamps_ns[:] = [DATE_NS + stamp for stamp in imu.stamps_ns]
    batch.imus[1].stamps_ns[:] = map(restamp, batch.imus[1].stamps_ns)
    return batch


def stall(first_number, first_s):
    """Three seconds that a driver held back, and stamped within 30 ms at their end."""
    end_ns = DATE_NS + (first_s + 3) * 10**9
    return [
        second(first_number + i, first_s + i, lambda ns: end_ns - (end_ns - ns) // 100)
        for i in range(3)
    ]


class StallTest(OnSqlite, unittest.TestCase):
    def begin(self, seconds):
        return self.open(NAMES).deliver([second(n) for n in range(1, seconds + 1)])

    def test_a_stall_is_taken_just_after_a_restart(self):
        # The first leaves a log to replay, and the second a checkpoint alone.
        for self.rig, crashes in (("killed", True), ("closed", False)):
            upload = self.begin(5)
            if not crashes:
                upload.finish()
            self.crash()
            resumed = self.open(NAMES, upload_id=upload.upload_id)
            self.assertEqual(resumed.deliver(stall(6, 6)).finish()[0], Code.OK)

    def test_a_stall_is_taken_at_the_start_of_the_next_upload(self):
        self.begin(5).finish()
        self.assertEqual(self.open(NAMES).deliver(stall(1, 6)).finish()[0], Code.OK)

    def test_another_unit_is_refused_however_short_the_streams_are(self):
        self.begin(5).finish()
        batches = [second(n, 5 + n, lambda ns: ns // 1000) for n in (1, 2, 3)]
        upload = self.open(NAMES)
        for batch in batches[:2]:
            upload.deliver([batch]).finish()
            upload = self.open(NAMES, upload_id=upload.upload_id)
        for _ in range(2):
            upload.send(batch=batches[2])
            code, text = upload.finish()
            self.assertEqual(code, Code.INVALID_ARGUMENT)
            self.assertIn("batch.imus[1].stamps_ns", text)
            upload = self.open(NAMES, upload_id=upload.upload_id)


if __name__ == "__main__":
    unittest.main()
