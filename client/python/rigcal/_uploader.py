"""Sends one rig's samples over a link that may break."""

import logging
import re
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from . import _batches, _wire
from ._batches import OpenBatch, Run, Speed
from ._link import Endpoint, Link, Stream
from ._types import Error, Estimate, RigConfig, Samples, SampleTally, Speeds
from ._wire import Message

_log = logging.getLogger("rigcal")
# Estimates come once a second, so sending more often would only add load.
_BATCH_INTERVAL_S = 0.25
_HEARTBEAT_INTERVAL_S = 5.0
_MAX_TRIP_ID_BYTES = 128


@dataclass(frozen=True)
class UploadStatus:
    connected: bool
    failure: Error | None  # Why the upload has ended for good.
    acknowledged_samples: int  # Durable on the server, but for `lost_batches`.
    buffered_samples: int
    overflowed_samples: int  # Refused by add() because the buffer was full.
    # What became of the acknowledged samples, other than removed and lost ones. From
    # here on no field counts in ==, so a status made of those above equals a real one.
    tally: SampleTally = field(default=SampleTally(), compare=False)
    # Of IMUs that an operator has removed from the rig.
    removed_samples: int = field(default=0, compare=False)
    # Acknowledged, and then lost when the server's store went back to an earlier
    # state: a failover, or a restored backup. The rig goes on without them.
    lost_batches: int = field(default=0, compare=False)
    # Why the last stream or attempt ended, or None while connected.
    link_error: Error | None = field(default=None, compare=False)


@dataclass(frozen=True)
class _Batch:
    runs: Sequence[Run]
    samples: int
    flush: bool = False
    trip_id: str = ""
    speeds: Sequence[Speed] = ()


def check_trip_id(trip_id: str) -> None:
    """By the server's rule, whose breach would end the upload."""
    if (
        not re.fullmatch(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff]+", trip_id)
        or len(trip_id.encode()) > _MAX_TRIP_ID_BYTES
    ):
        raise ValueError(
            f"trip_id is {trip_id!r}, expected 1 to {_MAX_TRIP_ID_BYTES} bytes of "
            "text without control characters"
        )


class Uploader:
    """Keeps samples until the server has made them durable. See Client.uploader().

    Its thread connects, and after any break reconnects with backoff and resumes,
    so that the result is that of an unbroken upload. It gives up only when the
    server refuses the upload; each method then raises that Error. Thread-safe.

    A token file that was good once is read again for as long as its token is
    refused. When that has lasted three times the client's timeout, add_blocking()
    and flush() stop waiting and raise UNAUTHENTICATED. What was added is kept.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        rig_id: str,
        config: RigConfig,
        reset_if_changed: bool,
        buffer_samples: int,
        on_estimate: Callable[[Estimate], object] | None,
    ) -> None:
        if buffer_samples < 1:
            raise ValueError(f"buffer_samples is {buffer_samples}, expected above 0")
        self._endpoint = endpoint
        self._link = Link(endpoint)
        self._imu_ids = config.imu_ids
        self._opening = _wire.message(
            "OpenRig",
            rig_id=rig_id,
            config=_wire.config_message(config),
            upload_id=uuid.uuid4().hex,
            reset_if_changed=reset_if_changed,
        )
        self._capacity = buffer_samples
        self._speed_capacity = max(buffer_samples, _batches.MAX_BATCH_SAMPLES)
        self._on_estimate = on_estimate

        # Guards all that follows. Nobody holds it while using the network.
        self._changed = threading.Condition()
        self._open = OpenBatch()
        self._open_until = 0.0
        # Those that wait for the next batch, and the number in batches.
        self._speeds: list[Speed] = []
        self._batched_speeds = 0
        self._unacknowledged: deque[_Batch] = deque()
        self._acknowledged_batch = 0
        self._acknowledged_samples = 0
        self._buffered_samples = 0
        self._overflowed_samples = 0
        self._tally = SampleTally()
        self._removed_samples = 0
        self._lost_batches = 0
        # The batch after which the last loss was told, and the losses before it.
        self._last_loss = (0, 0)
        self._trip_id = ""
        self._acknowledged_trip_id = ""
        self._stream: Stream | None = None
        self._attempt = 0
        # The end of the last attempt that found the token refused for too long.
        self._shut_out: Error | None = None
        self._connected = False
        self._link_error: Error | None = None
        self._failure: Error | None = None
        self._latest: Message = None
        self._thread = threading.Thread(target=self._run, name="rigcal", daemon=True)
        self._thread.start()

    def add(
        self, imu: str, stamps_ns: ArrayLike, gyro: ArrayLike, accel: ArrayLike
    ) -> bool:
        """For a sensor loop: adds one sample or N, and never waits for the server.

        Add a second's worth or less at a time: an IMU that lags the others by 5 s
        counts as silent. False if the buffer has no room for all the samples,
        which are then dropped and counted.
        """
        run = self._make_run(imu, Samples(stamps_ns, gyro, accel))
        parts = list(_batches.split(run, _batches.MAX_BATCH_SAMPLES))
        with self._changed:
            self._raise_failure()
            if not self._has_room(len(run)):
                self._overflowed_samples += len(run)
                return False
            for part in parts:
                self._append(*part)
        return True

    def add_speeds(self, stamps_ns: ArrayLike, speed_m_s: ArrayLike) -> bool:
        """Adds one speed of the vehicle or N, and never waits for the server.

        Add them just before the samples of their time, with which they are sent.
        There is room for `buffer_samples` speeds, and at least 32768. False if these
        do not all fit, and are dropped.
        """
        speeds = _batches.make_speeds(Speeds(stamps_ns, speed_m_s))
        with self._changed:
            self._raise_failure()
            held = self._batched_speeds + len(self._speeds)
            if held + len(speeds) > self._speed_capacity:
                return False
            self._speeds += speeds
        return True

    def add_blocking(
        self, samples: Mapping[str, Samples], speeds: Speeds | None = None
    ) -> None:
        """For a replay of any length, by IMU: waits for room instead of dropping.

        `speeds`, and those of add_speeds() that wait, go with the samples of their
        time, by the clock of the config's first IMU.
        """
        runs = [self._make_run(imu, arrays) for imu, arrays in samples.items()]
        max_samples = min(self._capacity, _batches.MAX_BATCH_SAMPLES)
        given = [] if speeds is None else _batches.make_speeds(speeds)
        with self._changed:
            waiting, self._speeds = self._speeds, []
        runs.sort(key=lambda run: run.imu)
        for runs_of_slice, due in _batches.interleave(runs, waiting + given):
            parts = [p for r in runs_of_slice for p in _batches.split(r, max_samples)]
            with self._changed:
                if due:
                    self._wait_for(self._has_room_for_speeds)
                    self._speeds += due
                for part, covered_ns in parts:
                    self._wait_for(lambda: self._has_room(len(part)))
                    self._append(part, covered_ns)
                self._cut()

    def begin_trip(self, trip_id: str) -> None:
        """Declares that the samples added from now on are of this trip.

        It never waits for the server. Without it, trips are found from the samples.
        """
        check_trip_id(trip_id)
        with self._changed:
            self._raise_failure()
            if trip_id != self._trip_id:
                self._trip_id = trip_id
                self._cut()
                self._cut_speeds()
                self._enqueue(_Batch((), 0, trip_id=trip_id))

    def wait_until_connected(self, patience: float = 0) -> None:
        """Returns once the rig is open.

        Raises why it is not, as soon as an attempt has failed and `patience`
        seconds have passed. The uploader still keeps trying.
        """
        with self._changed:
            self._wait_for(lambda: self._latest is not None, patience)
            self._wait_for(lambda: self._latest is not None or bool(self._link_error))
            if self._latest is None and self._link_error is not None:
                raise self._link_error

    def flush(self, timeout: float | None = None) -> Estimate:
        """Waits until all that was added is durable and solved: the final estimate.

        An Error with DEADLINE_EXCEEDED loses nothing, and more samples may follow.
        """
        with self._changed:
            self._cut()
            self._cut_speeds()
            self._enqueue(_Batch((), 0, flush=True))
            number = self._last_batch()
            if not self._wait_for(lambda: self._acknowledged_batch >= number, timeout):
                raise Error(
                    "DEADLINE_EXCEEDED",
                    f"{self._buffered_samples} samples are not yet acknowledged",
                ) from self._link_error
            return _wire.estimate(self._latest)

    @property
    def status(self) -> UploadStatus:
        with self._changed:
            return UploadStatus(
                self._connected,
                self._failure,
                self._acknowledged_samples,
                self._buffered_samples,
                self._overflowed_samples,
                self._tally,
                self._removed_samples,
                self._lost_batches,
                self._link_error,
            )

    def close(self) -> None:
        """Stops at once. Call flush() first to be sure of delivery."""
        self._fail(Error("CANCELLED", "the uploader is closed"))
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def __enter__(self) -> "Uploader":
        return self

    def __exit__(self, exception_type: object, *_: object) -> None:
        """Delivers what is still buffered, or raises if the server stays away."""
        try:
            if exception_type is None and self.status.buffered_samples:
                self.flush(self._endpoint.timeout)
        finally:
            self.close()

    def _make_run(self, imu: str, samples: Samples) -> Run:
        if imu not in self._imu_ids:
            raise ValueError(f"the rig has no IMU {imu!r}, only {self._imu_ids}")
        return _batches.make_run(self._imu_ids.index(imu), imu, samples)

    def _fail(self, error: Error) -> None:
        with self._changed:
            self._failure = self._failure or error
            stream = self._stream
            self._changed.notify_all()
        if stream is not None:
            stream.cancel()

    # These need the lock.

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise Error(*self._failure.args) from self._failure.__cause__

    def _wait_for(self, ready: Callable[[], bool], limit: float | None = None) -> bool:
        earlier = self._shut_out
        self._changed.wait_for(
            lambda: ready() or self._failure or self._shut_out is not earlier, limit
        )
        self._raise_failure()
        if self._shut_out is not earlier and self._shut_out and not ready():
            raise Error(*self._shut_out.args)
        return ready()

    def _has_room(self, samples: int) -> bool:
        return self._buffered_samples + samples <= self._capacity

    def _has_room_for_speeds(self) -> bool:
        return 2 * self._batched_speeds <= self._speed_capacity

    def _last_batch(self) -> int:
        return self._acknowledged_batch + len(self._unacknowledged)

    def _append(self, run: Run, covered_ns: int) -> None:
        while not self._open.try_add(run, covered_ns):
            self._cut()
        self._buffered_samples += len(run)
        if len(self._open.runs) == 1:
            self._open_until = time.monotonic() + _BATCH_INTERVAL_S
            self._changed.notify_all()
        elif time.monotonic() >= self._open_until:
            self._cut()

    def _cut(self) -> None:
        if self._open.runs:
            batch, self._open = self._open, OpenBatch()
            if batch.samples + len(self._speeds) > _batches.MAX_BATCH_SAMPLES:
                self._cut_speeds()
            speeds, self._speeds = self._speeds, []
            self._enqueue(_Batch(batch.packed_runs(), batch.samples, speeds=speeds))

    def _cut_speeds(self) -> None:
        """Gives the speeds that wait batches of their own."""
        while speeds := self._speeds[: _batches.MAX_BATCH_SAMPLES]:
            del self._speeds[: len(speeds)]
            self._enqueue(_Batch((), 0, speeds=speeds))

    def _enqueue(self, batch: _Batch) -> None:
        self._unacknowledged.append(batch)
        self._batched_speeds += len(batch.speeds)
        self._changed.notify_all()

    # These run on a thread of gRPC's.

    def _requests(self, attempt: int) -> Iterator[Message]:
        opening = _wire.message("UploadRequest", open=self._opening)
        sent = opening.open.acknowledged_batch = self._acknowledged_batch
        yield opening
        while True:
            with self._changed:
                self._wait_for_work(attempt, sent)
                if self._attempt != attempt:
                    return
                index = max(sent - self._acknowledged_batch, 0)
                batch = None
                if index < len(self._unacknowledged):
                    batch = self._unacknowledged[index]
                    sent = self._acknowledged_batch + index + 1
                    # The trip's declaration may be among the lost batches.
                    if sent == self._last_loss[0] + 1 and not batch.trip_id:
                        batch = replace(batch, trip_id=self._acknowledged_trip_id)
            if batch is None:
                yield _wire.message("UploadRequest", heartbeat={})
            else:
                fields = {
                    "number": sent,
                    "imus": [run.fields() for run in batch.runs],
                    "flush": batch.flush,
                    "trip_id": batch.trip_id,
                }
                if batch.speeds:
                    stamps, values = zip(*batch.speeds)
                    fields["speeds"] = {"stamps_ns": stamps, "speed_m_s": values}
                yield _wire.message("UploadRequest", batch=fields)

    def _wait_for_work(self, attempt: int, sent: int) -> None:
        """Until a batch after `sent` or a heartbeat is due, or the stream has ended."""
        self._changed.wait_for(lambda: self._connected or self._attempt != attempt)
        quiet_s = min(_HEARTBEAT_INTERVAL_S, self._endpoint.timeout / 4)
        heartbeat_at = time.monotonic() + quiet_s
        while self._attempt == attempt and (now := time.monotonic()) < heartbeat_at:
            if now >= self._open_until:
                self._cut()
            if self._last_batch() > max(sent, self._acknowledged_batch):
                return
            wake_at = self._open_until if self._open.runs else heartbeat_at
            self._changed.wait(min(wake_at, heartbeat_at) - now)

    # These run on the uploader's thread.

    def _run(self) -> None:
        while self._failure is None:
            try:
                self._run_stream()
            except Error as error:
                self._lose(error)

    def _run_stream(self) -> None:
        stream = self._link.open("Upload", self._requests(self._attempt))
        with self._changed:
            self._stream = stream
        try:
            while self._failure is None:
                self._take(stream.read())
        finally:
            with self._changed:
                self._attempt += 1
                self._connected = False
                self._changed.notify_all()
            stream.close()

    def _lose(self, error: Error) -> None:
        with self._changed:
            self._stream = None
            if not self._link.is_transient(error):
                self._fail(error)
            self._link_error = error
            if self._link.is_shut_out(error):
                self._shut_out = error
            self._changed.notify_all()
        if self._failure is None:
            wait_s = self._link.lose(error)
            with self._changed:
                self._changed.wait_for(lambda: bool(self._failure), wait_s)

    def _take(self, response: Message) -> None:
        self._link.on_response(response.acknowledged_batch > self._acknowledged_batch)
        if response.lost_batches:
            self._take_loss(response.lost_batches)
        latest = self._latest
        for estimate in response.estimates:
            # An upload begins with what earlier ones left, and a flush or a new
            # stream may repeat an estimate.
            if latest is not None and (
                estimate.sequence > latest.sequence or response.lost_batches
            ):
                self._deliver(estimate)
            latest = estimate
        with self._changed:
            if response.acknowledged_batch > self._last_batch():
                raise Error("DATA_LOSS", "the server acknowledged a batch never sent")
            while self._acknowledged_batch < response.acknowledged_batch:
                batch = self._unacknowledged.popleft()
                self._acknowledged_batch += 1
                self._acknowledged_samples += batch.samples
                self._buffered_samples -= batch.samples
                self._batched_speeds -= len(batch.speeds)
                self._acknowledged_trip_id = batch.trip_id or self._acknowledged_trip_id
            self._tally = _wire.tally(response.tally)
            self._removed_samples = response.removed_samples
            self._latest = latest
            self._connected = True
            self._link_error = None
            self._changed.notify_all()

    def _take_loss(self, batches: int) -> None:
        """Streams that open at the same batch all tell of one loss."""
        with self._changed:
            known = self._lost_batches
            if self._last_loss[0] != self._acknowledged_batch:
                self._last_loss = (self._acknowledged_batch, known)
            after_batch, earlier = self._last_loss
            self._lost_batches = max(known, min(earlier + batches, after_batch))
        if self._lost_batches > known:
            _log.warning(
                "the server's store went back to an earlier state, and lost %d batches "
                "of rig %r. It goes on without them, and sequences may repeat",
                self._lost_batches - known, self._opening.rig_id,
            )

    def _deliver(self, estimate: Message) -> None:
        try:
            if self._on_estimate is not None:
                self._on_estimate(_wire.estimate(estimate))
        except Exception as cause:
            error = Error("CANCELLED", f"on_estimate raised {cause!r}")
            error.__cause__ = cause
            self._fail(error)
