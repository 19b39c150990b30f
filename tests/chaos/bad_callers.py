"""Callers that misbehave. Each fault checks that it gets no further than it may."""

import collections
import contextlib
import uuid

import grpc
from api import METHODS, Api, Code, Upload, failure, plain_config, still_batch, v1
from sites import SLOTS, TRANSIENT

MB = 1 << 20
DRIFTED_RIG = "drifted"
# A client that reads no more than HTTP/2's first window unasked.
SMALL_WINDOW = [("grpc.http2.bdp_probe", 0)]


def _upload(api, requests):
    list(api.call("Upload", iter(requests), "stream_stream"))


def _opening(rig_id, config=None, **fields):
    return v1.UploadRequest(open=v1.OpenRig(
        rig_id=rig_id, config=config, upload_id=uuid.uuid4().hex, **fields
    ))


class BadCallers:
    def __init__(self, site, trip, sound_rigs):
        """`trip` ends DRIFTED. sound_rigs() names those that are uploading."""
        self._site, self._sound_rigs = site, sound_rigs
        issue = site.keyring.issue
        self._uploader = issue("bad-uploader", "upload", "bad-*").token
        self._reader = issue("bad-reader", "read", "*").token
        self._vehicle = issue("bad-vehicle", "upload", DRIFTED_RIG).token
        self._idle_readers = collections.deque()
        site.callback(self._drop_idle_readers, 0)

        self._config = trip.recording.config
        requests = [v1.UploadRequest(batch=b) for b in trip.recording.batches(10)]
        site.ask(lambda a: _upload(a, [_opening(DRIFTED_RIG, self._config), *requests]))
        self._drifted = site.ask(lambda api: api.PinThresholds(rig_id=DRIFTED_RIG))

    def _expect(self, codes, call, token):
        """Makes the call until it fails for a cause of its own."""
        def outcome(api):
            try:
                call(api)
            except grpc.RpcError as error:
                if error.code() in TRANSIENT - codes:
                    raise
                return error.code(), error.details()
            return Code.OK, ""

        code, text = self._site.ask(outcome, token)
        assert code in codes, f"a bad caller got {code.name}: {text}"

    def oversized_message(self, chance):
        message = bytes(chance.choice([5, 5, 5, 20, 20, 200]) * MB)
        call = chance.choice([
            lambda api: api.call("GetRig", message),
            lambda api: _upload(api, [message]),
            lambda api: _upload(api, [_opening("bad-large", plain_config()), message]),
        ])
        # Any refusal will do, since a proxy may reword a stream that is cut off.
        refusals = TRANSIENT | {Code.INVALID_ARGUMENT, Code.PERMISSION_DENIED}
        self._expect(refusals, call, self._uploader)

    def malformed_request(self, chance):
        # No message begins with a field of wire type 7.
        noise = b"\x0f" + chance.randbytes(chance.randrange(2000))
        ragged = still_batch(1)
        del ragged.imus[1].gyro_rad_s[-1]
        opening = _opening("bad-form", plain_config())
        requests = chance.choice([
            [noise],
            [opening, noise],
            [opening, opening],
            [opening, v1.UploadRequest(batch=ragged)],
            [opening, v1.UploadRequest(batch=still_batch(7))],
            [opening, v1.UploadRequest(batch=still_batch(1, imus=5))],
            [_opening("bad-lonely", plain_config(1))],
        ])
        invalid = {Code.INVALID_ARGUMENT}
        self._expect(invalid, lambda api: _upload(api, requests), self._uploader)
        method = chance.choice([m for m in METHODS if m.startswith(("Get", "List"))])
        self._expect(invalid, lambda api: api.call(method, noise), self._reader)

    def wrong_token(self, chance):
        rig_id = chance.choice(self._sound_rigs())
        token, code = chance.choice([
            (chance.randbytes(32).hex(), Code.UNAUTHENTICATED),
            (self._reader, Code.PERMISSION_DENIED),
            (self._uploader, Code.PERMISSION_DENIED),
        ])
        for call in (
            lambda api: _upload(api, [_opening(rig_id, plain_config())]),
            lambda api: api.ResetRig(rig_id=rig_id),
            lambda api: api.DeleteRig(rig_id=rig_id),
        ):
            self._expect({code}, call, token)

    def take_every_slot(self, chance):
        address = chance.choice(self._site.servers).address

        def upload(api, number):
            stream = Upload(api)
            stream.send(_opening(f"bad-hog-{number}", plain_config()))
            held.callback(stream.finish)
            return stream.call

        def watch(api, number):
            return api.watch(rig_id=f"bad-hog-{number}")

        def take(token, numbers):
            """Returns the last stream's status. All stay open."""
            api = held.enter_context(contextlib.closing(Api(address, token)))
            calls = [start(api, number) for number in numbers]
            for call in calls:
                held.callback(call.cancel)
            return [failure(next, call) for call in calls][-1]

        start, token = chance.choice([(upload, self._uploader), (watch, self._reader)])
        with contextlib.ExitStack() as held:
            take(token, range(SLOTS))
            code, text = take(self._site.admin.token, [SLOTS])
            assert code != Code.RESOURCE_EXHAUSTED, f"one token took every slot: {text}"

    def silence_alarm(self, chance):
        config = v1.RigConfig()
        config.CopyFrom(self._config)
        config.drift_thresholds.position_m = config.drift_thresholds.orientation_rad = 3
        resets = chance.random() < 0.5
        if resets:
            config.imus[0].gyroscope_noise_density = chance.uniform(1e-4, 1e-3)
        opening = _opening(DRIFTED_RIG, config, reset_if_changed=resets)
        # An earlier reset has left another config.
        self._expect(
            {Code.OK, Code.FAILED_PRECONDITION},
            lambda api: _upload(api, [opening]), self._vehicle,
        )
        command = chance.choice(["ResetRig", "AcceptCalibration", "PinThresholds"])
        self._expect(
            {Code.PERMISSION_DENIED},
            lambda api: getattr(api, command)(rig_id=DRIFTED_RIG), self._vehicle,
        )
        rig = self._site.ask(lambda api: api.GetRig(rig_id=DRIFTED_RIG))
        before = self._drifted
        assert rig.estimate.health.state == v1.Health.DRIFTED, "an alarm was ended"
        assert rig.accepted.imus == before.accepted.imus, "an upload changed `accepted`"
        assert rig.config.drift_thresholds == before.config.drift_thresholds, (
            "an upload changed pinned thresholds"
        )

    def never_read(self, chance):
        """These stay while other faults come."""
        for _ in range(chance.randint(1, 3)):
            api = Api(self._site.address, self._reader, options=SMALL_WINDOW)
            self._idle_readers.append((api, api.watch(after_event_id=0)))
        self._drop_idle_readers(keep=4)

    def _drop_idle_readers(self, keep):
        while len(self._idle_readers) > keep:
            api, watch = self._idle_readers.popleft()
            watch.cancel()
            api.close()
