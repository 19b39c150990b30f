"""Every store that an earlier release wrote still opens, reads and goes on.

make_store_fixture.py writes the fixtures. What was stored must read back
exactly; what is estimated from there on is only held to the simulated truth.
"""

import json
import lzma
import tempfile
import unittest
from pathlib import Path

from google.protobuf.json_format import ParseDict

from api import Api, Upload, v1
from servers import Server

FIXTURES = Path(__file__).parent / "fixtures"
# The default tolerance at the fixture's lever arm of 0.2 m.
POSITION_LIMIT_M = 0.006


class StoreFixtureTest(unittest.TestCase):
    def test_each_released_store_is_read_and_its_upload_resumes(self):
        names = [path.name.removesuffix(".db.xz") for path in FIXTURES.glob("*.db.xz")]
        self.assertIn("version_1", names)
        for name in names:
            database, facts = [
                lzma.decompress((FIXTURES / f"{name}.{suffix}.xz").read_bytes())
                for suffix in ("db", "json")
            ]
            with self.subTest(name), tempfile.TemporaryDirectory() as folder:
                store = Path(folder, "store.db")
                store.write_bytes(database)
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
        for estimate in estimates:
            self.assertEqual(estimate.health.state, v1.Health.CALIBRATED)
            self.assertTrue(estimate.health.monitored)
            for axis, true_m in facts["true_position_m"].items():
                found_m = getattr(estimate.imus[1].position_m, axis)
                self.assertAlmostEqual(found_m, true_m, delta=POSITION_LIMIT_M)


if __name__ == "__main__":
    unittest.main()
