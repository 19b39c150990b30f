"""Recordings as the Python package takes them."""

import numpy as np
import rigcal


def load(files):
    """The CSV files' samples, by IMU."""
    samples = {}
    for file in files:
        stamps = np.loadtxt(file, delimiter=",", usecols=0, dtype=np.int64)
        values = np.loadtxt(file, delimiter=",", usecols=range(1, 7))
        samples[file.stem] = rigcal.Samples(stamps, values[:, :3], values[:, 3:])
    return samples


def part(samples, rows):
    return {
        name: rigcal.Samples(s.stamps_ns[rows], s.gyro_rad_s[rows], s.accel_m_s2[rows])
        for name, s in samples.items()
    }
