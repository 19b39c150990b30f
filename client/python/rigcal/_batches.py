"""Turns users' arrays into batches inside the server's limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._types import FloatArray, Samples, Speeds

IntArray = NDArray[np.int64]
# A stamp and its speed.
Speed = tuple[int, float]

# Inside the limits of the server, which counts a longer interval as this one.
MAX_BATCH_SAMPLES = 32768
_LONGEST_INTERVAL_NS = 5 * 10**9
_LONGEST_BATCH_NS = 115 * 10**9
# Well inside the 5 s by which one IMU may lag the others.
_SLICE_NS = 500_000_000
# A longer silence between two samples is taken for a step of the clock, and a
# longer distance between two IMUs' first stamps for unrelated clocks.
_LONGEST_GAP_NS = 3600 * 10**9


@dataclass(frozen=True)
class Run:
    """Consecutive samples of one IMU."""

    imu: int
    stamps_ns: IntArray
    gyro_rad_s: FloatArray
    accel_m_s2: FloatArray

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def part(self, begin: int, end: int) -> "Run":
        rows = slice(begin, end)
        return Run(
            self.imu, self.stamps_ns[rows], self.gyro_rad_s[rows], self.accel_m_s2[rows]
        )

    def fields(self) -> dict[str, object]:
        return {
            "imu_index": self.imu,
            "stamps_ns": self.stamps_ns.tolist(),
            "gyro_rad_s": self.gyro_rad_s.ravel().tolist(),
            "accel_m_s2": self.accel_m_s2.ravel().tolist(),
        }


def _make_stamps(name: str, stamps_ns: ArrayLike) -> IntArray:
    stamps = np.atleast_1d(stamps_ns)
    if stamps.ndim != 1 or (stamps.size and stamps.dtype.kind not in "iu"):
        raise ValueError(
            f"{name}'s stamps_ns is {stamps.dtype} of shape {stamps.shape}, expected "
            "a list of integer nanoseconds. From seconds: (t * 1e9).astype('int64')"
        )
    return stamps.astype(np.int64)


def make_speeds(speeds: Speeds) -> list[Speed]:
    stamps = _make_stamps("the speed", speeds.stamps_ns)
    values = np.array(speeds.speed_m_s, dtype=np.float64, ndmin=1)
    if values.shape != stamps.shape:
        raise ValueError(
            f"speed_m_s has shape {values.shape}, expected {stamps.shape}: one "
            "number for each stamp"
        )
    return list(zip(stamps.tolist(), values.tolist()))


def make_run(imu: int, name: str, samples: Samples) -> Run:
    """Checks the arrays and copies them, so that the caller may reuse its own."""
    stamps = _make_stamps(name, samples.stamps_ns)
    readings = []
    for field in ("gyro_rad_s", "accel_m_s2"):
        values = np.array(getattr(samples, field), dtype=np.float64, ndmin=2)
        if values.shape != (len(stamps), 3) and values.size + len(stamps) > 0:
            raise ValueError(
                f"{name}'s {field} has shape {values.shape}, expected "
                f"({len(stamps)}, 3): x, y, z for each stamp"
            )
        readings.append(values.reshape(-1, 3))
    return Run(imu, stamps, *readings)


def _elapsed_ns(stamps_ns: IntArray) -> IntArray:
    """Time since the first sample, rising whatever the clock did meanwhile."""
    intervals = np.diff(stamps_ns)
    stepped = (intervals < -_LONGEST_INTERVAL_NS) | (intervals > _LONGEST_GAP_NS)
    if stepped.any():
        steady = intervals[~stepped]
        intervals[stepped] = max(int(np.median(steady)), 0) if steady.size else 0
    elapsed = np.concatenate(([0], np.cumsum(intervals)))
    return np.maximum.accumulate(elapsed).astype(np.int64)


def _start_delays_ns(runs: Sequence[Run]) -> dict[int, int]:
    """How late each IMU starts, among those whose stamps overlap with its own."""
    delays: dict[int, int] = {}
    origin = end = 0
    for run in sorted(runs, key=lambda run: int(run.stamps_ns[0])):
        first, last = int(run.stamps_ns[0]), int(run.stamps_ns.max())
        if not delays or first > end or first - origin > _LONGEST_GAP_NS:
            origin, end = first, last
        end = max(end, last)
        delays[run.imu] = first - origin
    return delays


def _speed_slices(speeds: Sequence[Speed], run: Run, delay_ns: int) -> IntArray:
    """Each speed's slice, by the clock of a run that starts `delay_ns` late."""
    stamps = np.array([stamp for stamp, _ in speeds], dtype=np.int64)
    if not speeds:
        return stamps
    lead_ns = speeds[0][0] - int(run.stamps_ns[0])
    if abs(lead_ns) > _LONGEST_GAP_NS:
        lead_ns = 0
    return (_elapsed_ns(stamps) + lead_ns + delay_ns) // _SLICE_NS


def interleave(
    runs: Sequence[Run], speeds: Sequence[Speed]
) -> Iterator[tuple[list[Run], Sequence[Speed]]]:
    """Slices whole recordings into half seconds, in the order they were taken.

    The speeds are on the first run's clock. Those after all samples come last.
    """
    runs = [run for run in runs if len(run)]
    if not runs:
        yield [], speeds
        return
    delays = _start_delays_ns(runs)
    slices = [(_elapsed_ns(r.stamps_ns) + delays[r.imu]) // _SLICE_NS for r in runs]
    due = _speed_slices(speeds, runs[0], delays[runs[0].imu])
    begin = 0
    for number in np.unique(np.concatenate(slices)):
        parts = (
            run.part(*np.searchsorted(numbers, [number, number + 1]))
            for run, numbers in zip(runs, slices)
        )
        end = int(np.searchsorted(due, number + 1))
        yield [part for part in parts if len(part)], speeds[begin:end]
        begin = end
    yield [], speeds[begin:]


def split(run: Run, max_samples: int) -> Iterator[tuple[Run, int]]:
    """Parts that each fit a batch, with the time that each covers."""
    intervals = np.diff(run.stamps_ns, prepend=run.stamps_ns[:1])
    # A difference that overflows has the wrong sign.
    rising = run.stamps_ns > np.roll(run.stamps_ns, 1)
    capped = np.minimum(intervals.astype(np.uint64), np.uint64(_LONGEST_INTERVAL_NS))
    covered = np.cumsum(capped.astype(np.int64) * rising)
    begin = 0
    while begin < len(run):
        fits = np.searchsorted(covered, covered[begin] + _LONGEST_BATCH_NS, "right")
        end = min(int(fits), begin + max_samples)
        yield run.part(begin, end), int(covered[end - 1] - covered[begin])
        begin = end


class OpenBatch:
    """A batch that still takes samples."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.samples = 0
        self._covered_ns: dict[int, int] = {}
        self._last_stamp_ns: dict[int, int] = {}

    def try_add(self, run: Run, covered_ns: int) -> bool:
        if run.imu in self._covered_ns:
            interval_ns = int(run.stamps_ns[0]) - self._last_stamp_ns[run.imu]
            covered_ns += min(max(interval_ns, 0), _LONGEST_INTERVAL_NS)
            covered_ns += self._covered_ns[run.imu]
        samples = self.samples + len(run)
        if covered_ns > _LONGEST_BATCH_NS or samples > MAX_BATCH_SAMPLES:
            return False
        self.runs.append(run)
        self.samples = samples
        self._covered_ns[run.imu] = covered_ns
        self._last_stamp_ns[run.imu] = int(run.stamps_ns[-1])
        return True

    def packed_runs(self) -> list[Run]:
        """One run for each IMU if their order cannot matter: it is far smaller."""
        if max(self._covered_ns.values()) > _SLICE_NS:
            return self.runs
        packed = []
        for imu in self._covered_ns:
            runs = [run for run in self.runs if run.imu == imu]
            stamps = np.concatenate([run.stamps_ns for run in runs])
            gyro = np.concatenate([run.gyro_rad_s for run in runs])
            accel = np.concatenate([run.accel_m_s2 for run in runs])
            packed.append(Run(imu, stamps, gyro, accel))
        return packed
