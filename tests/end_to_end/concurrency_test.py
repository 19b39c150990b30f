"""Every kind of caller at once, which is also ThreadSanitizer's workload."""

import contextlib
import random
import tempfile
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import web
from api import Api, Code, Upload, failure, hand_held, plain_config, still_batch
from servers import Server

VEHICLES = [f"truck-{n}" for n in range(3)]
# Operators reset and delete this one while it uploads.
VICTIM = "victim"


class ConcurrencyTest(unittest.TestCase):
    def setUp(self):
        folder = self.enterContext(tempfile.TemporaryDirectory())
        self.server = self.enterContext(Server(
            "--workers", "3", "--silent-after", "1h",
            store=Path(folder, "store.db"), http=True,
        ))
        self.config, self.batches = hand_held()

    def drive(self, api, rig, chance):
        """Uploads all batches, on streams that break with some in flight."""
        while True:
            upload = Upload(api).open(rig, self.config, upload_id="trip")
            rest = self.batches[upload.acknowledged:]
            if not rest:
                return self.assertEqual(upload.finish()[0], Code.OK)
            count = chance.randint(1, 12)
            upload.deliver(rest[:count])
            for batch in rest[count:count + chance.randint(0, 3)]:
                upload.send(batch=batch)
            upload.call.cancel()
            upload.end()

    def upload_to_victim(self, api, chance):
        def once():
            upload = Upload(api).open(VICTIM, plain_config())
            upload.deliver([still_batch(n) for n in range(1, chance.randint(2, 5))])
            upload.finish()

        self.assertIn(failure(once)[0], (Code.OK, Code.ABORTED, Code.UNAVAILABLE))

    def operate(self, api, chance):
        command = chance.choice([api.ResetRig, api.DeleteRig, api.AcceptCalibration])
        self.assertIn(
            failure(command, rig_id=VICTIM)[0],
            (Code.OK, Code.NOT_FOUND, Code.FAILED_PRECONDITION),
        )

    def read(self, api, chance):
        rig = chance.choice(VEHICLES)
        self.assertEqual(api.GetRig(rig_id=rig).rig_id, rig)
        self.assertLessEqual(set(VEHICLES), {rig.rig_id for rig in api.rigs()})
        sequences = [estimate.sequence for estimate in api.history(rig)]
        self.assertEqual(sequences, sorted(set(sequences)))

    def watch(self, api, chance):
        call = api.watch(rig_id=chance.choice(["", *VEHICLES]))
        next(call)
        call.cancel()

    def browse(self, _, chance):
        rig = chance.choice(VEHICLES)
        path = chance.choice([
            "/metrics", "/readyz", "/dashboard/fleet",
            f"/dashboard/rig?id={rig}", f"/dashboard/history?id={rig}",
        ])
        self.assertEqual(web.get(self.server, path).status, 200, path)

    def test_no_caller_changes_what_another_rig_learns(self):
        api = self.enterContext(contextlib.closing(Api(self.server.address)))
        Upload(api).open("alone", self.config).deliver(self.batches).finish()
        for rig in VEHICLES:
            Upload(api).open(rig, self.config, upload_id="trip").finish()
        driven = threading.Event()

        def run(seed, work):
            with contextlib.closing(Api(self.server.address)) as own:
                work(own, random.Random(seed))

        def until_driven(action):
            def work(own, chance):
                action(own, chance)
                while not driven.is_set():
                    action(own, chance)
            return work

        actions = [self.upload_to_victim, self.operate, self.watch]
        actions += [self.read, self.browse] * 2
        with ThreadPoolExecutor(len(actions) + len(VEHICLES)) as pool:
            others = [
                pool.submit(run, seed, until_driven(action))
                for seed, action in enumerate(actions)
            ]
            drivers = [
                pool.submit(run, rig, lambda own, c, rig=rig: self.drive(own, rig, c))
                for rig in VEHICLES
            ]
            try:
                for driver in drivers:
                    driver.result()
            finally:
                driven.set()
            for other in others:
                other.result()

        expected = [estimate.imus for estimate in api.history("alone")]
        self.assertGreater(len(expected), 25)
        for rig in VEHICLES:
            self.assertEqual([estimate.imus for estimate in api.history(rig)], expected)


if __name__ == "__main__":
    unittest.main()
