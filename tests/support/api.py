"""Speaks rigcal.v1 message by message, as a client in any language would.

The message classes come from the .proto files at import: `v1.Batch(...)`.
"""

import functools
import json
import os
import queue
import shutil
import subprocess
import tempfile
import types
import uuid
import weakref
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, json_format, message_factory

from servers import DEADLINE_S, program

PROTO = Path(__file__).resolve().parents[2] / "proto"
SERVICE = "rigcal.v1.CalibrationService"
Code = grpc.StatusCode
# Tests cause failures on purpose, and get each as a status.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
# Else channels to one address share a connection, and its backoff.
CHANNEL_OPTIONS = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]


def _load():
    with tempfile.NamedTemporaryFile() as out:
        subprocess.check_call(["protoc", "-I", PROTO, "--include_imports", "-o",
                               out.name, "rigcal/v1/service.proto"])
        files = descriptor_pb2.FileDescriptorSet.FromString(out.read()).file
    classes = message_factory.GetMessages(files)
    messages = {name.rpartition(".")[2]: cls for name, cls in classes.items()}
    methods = {method.name: method for method in files[-1].service[0].method}
    return types.SimpleNamespace(**messages), methods


v1, METHODS = _load()


def as_json(message):
    """What `rigcal --json` prints for a message."""
    return json_format.MessageToDict(
        message, including_default_value_fields=True, preserving_proto_field_name=True
    )


def failure(call, *arguments, **keywords):
    """The status code and text with which a call fails, or (OK, "")."""
    try:
        call(*arguments, **keywords)
    except grpc.RpcError as error:
        return error.code(), error.details()
    return Code.OK, ""


def _serialize(message):
    return message if isinstance(message, bytes) else message.SerializeToString()


class Api:
    """One connection. A unary RPC is a method: api.GetRig(rig_id="a")."""

    def __init__(self, address, token=None, tls=None, options=()):
        options = [*CHANNEL_OPTIONS, *options]
        if tls is None:
            self.channel = grpc.insecure_channel(address, options)
        else:
            self.channel = grpc.secure_channel(address, tls, options)
        self.metadata = [("authorization", f"Bearer {token}")] if token else []

    def call(self, name, request, kind="unary_unary"):
        """`request` may be bytes, to send what no message class would."""
        response = getattr(v1, METHODS[name].output_type.rpartition(".")[2])
        method = getattr(self.channel, kind)(
            f"/{SERVICE}/{name}", _serialize, response.FromString
        )
        return method(request, metadata=self.metadata, timeout=DEADLINE_S)

    def __getattr__(self, name):
        request = getattr(v1, f"{name}Request")
        return lambda **fields: self.call(name, request(**fields))

    def watch(self, **fields):
        return self.call("Watch", v1.WatchRequest(**fields), "unary_stream")

    def _pages(self, name, items, fields):
        token, found = "", []
        while True:
            page = getattr(self, name)(page_token=token, **fields)
            found += getattr(page, items)
            if not (token := page.next_page_token):
                return found

    def rigs(self, **fields):
        return self._pages("ListRigs", "rigs", fields)

    def history(self, rig_id, **fields):
        return self._pages("ListHistory", "estimates", {"rig_id": rig_id, **fields})

    def trips(self, rig_id, **fields):
        return self._pages("ListTrips", "last_estimates", {"rig_id": rig_id, **fields})

    def events(self, rig_id="", **fields):
        return self._pages("ListEvents", "events", {"rig_id": rig_id, **fields})

    def is_serving(self, service=""):
        """Asks grpc.health.v1, whose two messages have one field each."""
        request = b"\n" + bytes([len(service)]) + service.encode()
        check = self.channel.unary_unary("/grpc.health.v1.Health/Check")
        return check(request, timeout=DEADLINE_S) == b"\x08\x01"

    def close(self):
        self.channel.close()


class Upload:
    """One stream of an upload. It keeps what comes back."""

    def __init__(self, api):
        self._requests = queue.SimpleQueue()
        self.call = api.call("Upload", iter(self._requests.get, None), "stream_stream")
        self.acknowledged = 0
        self.estimates, self.events = [], []

    def send(self, raw=None, **fields):
        self._requests.put(v1.UploadRequest(**fields) if raw is None else raw)

    def open(self, rig_id, config=None, upload_id=None, **fields):
        self.upload_id = upload_id or uuid.uuid4().hex
        self.send(open=v1.OpenRig(
            rig_id=rig_id, config=config, upload_id=self.upload_id, **fields
        ))
        response = next(self.call)
        assert response.opened and len(response.estimates) == 1, response
        self._count(response)
        self.opening_estimate = response.estimates[0]
        return self

    def _count(self, response):
        self.acknowledged = response.acknowledged_batch
        self.tally, self.removed = response.tally, response.removed_samples

    def _take(self, response):
        assert response.acknowledged_batch >= self.acknowledged
        self._count(response)
        self.estimates += response.estimates
        self.events += response.events

    def deliver(self, batches):
        """Sends batches, and waits until the last is acknowledged."""
        for batch in batches:
            self.send(batch=batch)
        self.send(heartbeat=v1.Heartbeat())
        while self.acknowledged < batches[-1].number:
            self._take(next(self.call))
        return self

    def end(self):
        """Waits for the server to end the stream. Returns its code and text."""
        try:
            return failure(lambda: [self._take(response) for response in self.call])
        finally:
            self._requests.put(None)

    def finish(self):
        """Closes this side first."""
        self._requests.put(None)
        return self.end()


class Recording:
    """What `rigcal simulate` writes for some flags."""

    def __init__(self, *flags):
        self.folder = Path(tempfile.mkdtemp(prefix="rigcal-recording-"))
        weakref.finalize(self, shutil.rmtree, self.folder)
        subprocess.run([program("rigcal"), "simulate", "--out", self.folder, *flags],
                       check=True, capture_output=True)
        self.files = sorted(self.folder.glob("*.csv"))
        self.truth = json.loads((self.folder / "truth.json").read_text())
        self.config = v1.RigConfig(imus=[{"id": file.stem} for file in self.files])

    def batches(self, span_s=0.5):
        """The samples, numbered from 1. The last batch is a flush."""
        batches = {}
        start_ns = None
        for index, file in enumerate(self.files):
            for line in file.read_text().splitlines()[1:]:
                stamp, *values = line.split(",")
                start_ns = start_ns or int(stamp)
                slot = max(0, (int(stamp) - start_ns) // int(span_s * 1e9))
                batch = batches.get(slot) or batches.setdefault(slot, v1.Batch())
                if not batch.imus or batch.imus[-1].imu_index != index:
                    batch.imus.add(imu_index=index)
                batch.imus[-1].stamps_ns.append(int(stamp))
                batch.imus[-1].gyro_rad_s.extend(map(float, values[:3]))
                batch.imus[-1].accel_m_s2.extend(map(float, values[3:]))
        ordered = [batches[slot] for slot in sorted(batches)]
        for number, batch in enumerate(ordered, 1):
            batch.number = number
        ordered[-1].flush = True
        return ordered


@functools.cache
def hand_held():
    """The config and the batches of 30 s, which is enough to calibrate."""
    recording = Recording("--duration", "30")
    return recording.config, recording.batches()


def still_batch(number, seconds=1, imus=2, rate_hz=20):
    """The number-th stretch of a rig at rest, which is cheap to solve."""
    count = seconds * rate_hz
    stamps = [i * 10**9 // rate_hz for i in range(number * count, (number + 1) * count)]
    return v1.Batch(number=number, imus=[
        {"imu_index": index, "stamps_ns": stamps, "gyro_rad_s": [0.0] * (3 * count),
         "accel_m_s2": [0.0, 0.0, 9.81] * count}
        for index in range(imus)
    ])


def plain_config(imus=2):
    return v1.RigConfig(imus=[{"id": f"imu{index}"} for index in range(imus)])
