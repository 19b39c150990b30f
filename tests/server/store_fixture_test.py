"""Every store that an earlier release wrote still opens, reads and goes on.

make_store_fixture.py writes the fixtures. What was stored must read back
exactly; what is estimated from there on is only held to the simulated truth.
"""

import json
import lzma
import math
import tempfile
import unittest
from pathlib import Path

from google.protobuf.json_format import ParseDict

from api import Api, Upload, v1
from servers import Server

FIXTURES = Path(__file__).parent / "fixtures"
# The default tolerance at the fixture's lever arm of 0.2 m.
POSITION_LIMIT_M = 0.006
KNOCK_RAD = math.radians(2)
# Seconds of motion: enough for a knock to show, were there one.
WATCHED_S = 15
# A whole number of sample periods, so that it is a gap and no step.
PAUSE_NS = 500_000_000


def again(batches, after, turn_rad):
    """The last 5 s of motion once more, with the second IMU turned about its z.

    They follow the batch `after`, on the same clock and with a pause.
    """
    batches = batches[-10:]
    period_ns = after.imus[0].stamps_ns[-1] - after.imus[0].stamps_ns[-2]
    start_ns = after.imus[0].stamps_ns[-1] + period_ns + PAUSE_NS
    later_ns = start_ns - batches[0].imus[0].stamps_ns[0]
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    copies = [v1.Batch(number=number, imus=batch.imus)
              for number, batch in enumerate(batches, after.number + 1)]
    for imu in (imu for copy in copies for imu in copy.imus):
        imu.stamps_ns[:] = [stamp + later_ns for stamp in imu.stamps_ns]
        for values in (imu.gyro_rad_s, imu.accel_m_s2):
            # The very same extremes again and again would be taken for clipping.
            values[:] = [value + 1e-6 * after.number for value in values]
            for i in range(0, len(values), 3) if imu.imu_index == 1 else ():
                x, y = values[i:i + 2]
                values[i], values[i + 1] = cos * x - sin * y, sin * x + cos * y
    return copies


class StoreFixtureTest(unittest.TestCase):
    def test_each_released_store_is_read_resumes_and_is_watched(self):
        names = [path.name.removesuffix(".db.xz") for path in FIXTURES.glob("*.db.xz")]
        self.assertLessEqual({"version_1", "version_2", "tables_2"}, set(names))
        for name in names:
            with self.subTest(name), tempfile.TemporaryDirectory() as folder:
                for packed in FIXTURES.glob(f"{name}.*.xz"):
                    unpacked = Path(folder, "store" + packed.stem.removeprefix(name))
                    unpacked.write_bytes(lzma.decompress(packed.read_bytes()))
                store = Path(folder, "store.db")
                facts = Path(folder, "store.json").read_text()
                # The fixture ages.
                flags = ["--keep-seconds", "36500d", "--silent-after", "1h"]
                with Server(*flags, store=store) as server:
                    self.check(Api(server.address), json.loads(facts))

    def check(self, api, facts):
        def parsed(key, kind):
            return [ParseDict(item, kind()) for item in facts[key]]

        rig = ParseDict(facts["rig"], v1.Rig())
        self.assertEqual(api.rigs(), [rig])
        self.assertEqual(api.history(rig.rig_id), parsed("history", v1.Estimate))
        self.assertEqual(api.events(), parsed("events", v1.Event))

        batches = parsed("next_batches", v1.Batch)
        upload = Upload(api).open(rig.rig_id, rig.config, facts["upload_id"])
        self.assertEqual(upload.acknowledged, batches[0].number - 1)
        estimates = upload.deliver(batches).estimates
        self.assertEqual(estimates[0].sequence, rig.estimate.sequence + 1)
        if rig.estimate.health.monitored:
            self.assertEqual(upload.events, [])
            for estimate in estimates:
                self.check_estimate(estimate, rig.estimate.health.state, facts)
        else:
            self.check_estimate(estimates[-1], v1.Health.CALIBRATED, facts)
        self.check_knock(api, upload, rig.rig_id, batches)

    def check_estimate(self, estimate, state, facts):
        self.assertEqual(estimate.health.state, state)
        self.assertTrue(estimate.health.monitored)
        for axis, true_m in facts["true_position_m"].items():
            found_m = getattr(estimate.imus[1].position_m, axis)
            self.assertAlmostEqual(found_m, true_m, delta=POSITION_LIMIT_M)

    def check_knock(self, api, upload, rig_id, batches):
        def events_with(turn_rad):
            known = len(api.events())
            for _ in range(WATCHED_S // 5):
                sent.extend(repeat := again(batches, sent[-1], turn_rad))
                upload.deliver(repeat)
            return [(event.code, event.imu_id) for event in api.events()[known:]
                    if event.type != v1.Event.STATE_CHANGED]

        sent = list(batches)
        self.assertEqual(events_with(0), [])
        # Nor is there an ACCEPTED among them: it is against the stored one.
        self.assertEqual(events_with(KNOCK_RAD), [("MOUNT_MOVED", "imu1")])
        estimate = api.GetRig(rig_id=rig_id).estimate
        self.assertEqual(estimate.health.state, v1.Health.DRIFTED)
        drift_rad = estimate.imus[1].drift.orientation_rad
        self.assertAlmostEqual(drift_rad, KNOCK_RAD, delta=0.15 * KNOCK_RAD)


if __name__ == "__main__":
    unittest.main()
