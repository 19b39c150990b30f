"""A server shares out its memory and its streams, and refuses what does not fit."""

import math
import tempfile
import unittest
from pathlib import Path

from api import Api, Code, Upload, failure, hand_held, plain_config, still_batch, v1
from servers import Server, make_token, wait_until
from vehicle import NEVER_SILENT

MEMORY_CAP = 768 << 20
PROCESSOR_CAP_S = 120
IMUS, RATE_HZ, BATCHES_A_SECOND = 32, 4000, 4


def wide_batch(number):
    """Of all the IMUs at first, and then of all but the last."""
    count = RATE_HZ // BATCHES_A_SECOND
    steps = range(number * count, (number + 1) * count)
    one = v1.ImuSamples(
        stamps_ns=[i * 10**9 // RATE_HZ for i in steps],
        gyro_rad_s=[math.sin(i * 1e-3 + axis) for i in steps for axis in range(3)],
        accel_m_s2=[5 + math.cos(i * 1e-3 + axis) for i in steps for axis in range(3)],
    )
    batch = v1.Batch(number=number, imus=[one] * (IMUS - (number > 2)))
    for index, imu in enumerate(batch.imus):
        imu.imu_index = index
    return batch


class BudgetTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_wide_rigs_that_do_not_fit_are_told_to_retry_and_hurt_no_one(self):
        with Server() as server:
            if server.memory("VmData") > 1 << 40:
                self.skipTest("a sanitizer reserves terabytes")
        server = self.enterContext(Server(
            *NEVER_SILENT, "--workers=2", store=self.folder / "rigcal.db",
            under=["prlimit", f"--data={MEMORY_CAP}", f"--cpu={PROCESSOR_CAP_S}"]))
        config, batches = hand_held()
        sound = Upload(Api(server.address)).open("sound", config).deliver(batches[:20])
        wide, refusals = [], []

        def attempt(call, *arguments):
            code, text = failure(call, *arguments)
            if code != Code.OK:
                refusals.append((code, text))
            return code == Code.OK

        for i in range(24):
            upload = Upload(Api(server.address))
            if attempt(upload.open, f"wide{i}", plain_config(IMUS)):
                wide.append(upload)
        for number in range(1, 7 * BATCHES_A_SECOND):
            batch = wide_batch(number)
            wide = [upload for upload in wide if attempt(upload.deliver, [batch])]

        self.assertTrue(wide and refusals, (wide, refusals))
        for code, text in refusals:
            self.assertEqual(code, Code.UNAVAILABLE)
            self.assertIn("--max-memory", text)
        late = Upload(Api(server.address)).open("late", config).deliver(batches)
        sound.deliver(batches[20:])
        self.assertEqual(sound.estimates[-1].imus, late.estimates[-1].imus)
        for upload in wide:
            self.assertEqual(upload.finish()[0], Code.OK)
        again = Upload(Api(server.address)).open("wide23", plain_config(IMUS))
        again.deliver([wide_batch(number) for number in (1, 2, 3)])

    def fill_with_one_token(self, *flags):
        """Returns the refusal of one upload too many, and how many were let in."""
        tokens = self.folder / "tokens"
        greedy, modest = [make_token(tokens, "admin", name=name) for name in "gm"]
        server = self.enterContext(Server(*NEVER_SILENT, "--tokens", tokens, *flags))
        self.greedy = Api(server.address, greedy)
        self.modest = Api(server.address, modest)
        self.addCleanup(self.greedy.close)
        self.addCleanup(self.modest.close)
        uploads = []
        while True:
            uploads.append(Upload(self.greedy))
            refusal = failure(uploads[-1].open, f"r{len(uploads)}", plain_config())
            if refusal[0] != Code.OK:
                break
        Upload(self.modest).open("modest", plain_config()).deliver([still_batch(1)])
        for upload in uploads[:3]:
            upload.finish()
        Upload(self.greedy).open("again", plain_config())
        return refusal, len(uploads) - 1

    def test_one_token_cannot_take_every_slot(self):
        (code, text), count = self.fill_with_one_token("--max-uploads=20",
                                                       "--max-watchers=10")
        self.assertEqual((code, count), (Code.RESOURCE_EXHAUSTED, 18))
        self.assertIn("share", text)
        watches = [self.greedy.watch() for _ in range(10)]
        codes = [failure(next, watch)[0] for watch in watches]
        self.assertEqual(codes.count(Code.OK), 9)
        wait_until(lambda: failure(next, self.modest.watch())[0] == Code.OK)

    def test_one_token_cannot_take_all_memory(self):
        (code, text), count = self.fill_with_one_token("--max-memory=128Mi")
        self.assertEqual(code, Code.UNAVAILABLE)
        self.assertIn("share", text)
        self.assertGreater(count, 30)


if __name__ == "__main__":
    unittest.main()
