"""The match kernel within a registration, against the processor's peaks as the same compiler reaches them.

An evaluation can be no quicker than its arithmetic at the one peak, or than its bytes at the other.
"""

import time
from unittest import mock

import numpy as np

import density_matching as dm
from density_matching._backends import cpu
from density_matching._backends.cpu import compiling, match
from density_matching._backends.cpu.memory import load
from density_matching._backends.cpu.simd import LANES, join, repeat, total
from density_matching._backends.filters import sample_matrix, through
from density_matching._backends.reference import ReferenceBackend

# Operations for each sample, of which a multiply-add is two. Nothing is counted for indices, shuffles or idle lanes.
PLACING = 2 * 3 * 5  # scans, axes; add, clamp twice, floor, subtract
READING = 2 * 2 * 11 * 3  # scans, channels; eleven linear steps give a value and its slopes
COMPARING = 33
SPLINE = 2 * 4 * 4 * 2  # there and back; v and s; taps. Each earlier axis costs that much less as a cell has samples
ROUNDS = 2_000_000


def multiply_adds(rounds):
    """Twelve chains that do not wait for each other."""
    a = join((repeat(1.0), repeat(2.0), repeat(3.0), repeat(4.0)))
    b, c = a + 4.0, a + 8.0
    for _ in range(rounds):
        a, b, c = a * 0.75 + 0.75, b * 0.75 + 0.75, c * 0.75 + 0.75
    return total(a + b + c)


def summed(values):
    a = b = repeat(0.0)
    for index in range(0, len(values), 2 * LANES):
        a, b = a + load(values, index), b + load(values, index + LANES)
    return total(a + b)


class Peaks:
    def __init__(self):
        self._block = np.ones(2**26, dtype=np.float32)  # far beyond the caches
        self._kernels = compiling.Kernel(multiply_adds, (int,)), compiling.Kernel(summed, (compiling.IN,))
        with mock.patch.object(compiling, "kernel_folder", return_value=None):
            for kernel in self._kernels:
                kernel.load()

    def now(self):
        """Operations and bytes a second."""
        work = zip(self._kernels, (ROUNDS, self._block), (2 * 12 * LANES * ROUNDS, self._block.nbytes), strict=True)
        return [amount / _timed(kernel, argument) for kernel, argument, amount in work]


def _timed(function, *arguments):
    began = time.thread_time()
    function(*arguments)
    return time.thread_time() - began


def needs(inputs, field):
    """Samples, operations and bytes: each voxel that is read counts once, as do two weights for each sample."""
    counts = (inputs.mass_weight > 0) | (inputs.detail_weight > 0)
    matrices = [sample_matrix(length, inputs.per_cell) for length in field.shape[1:]]
    v, places = through(field, matrices, ReferenceBackend())[:, counts].T, inputs.pitch * np.argwhere(counts)
    size = 8 * len(places) + 2 * 16 * field[0].size
    for pairs, at in (
        (inputs.fixed, places - v + inputs.fixed_shift),
        (inputs.moving, places + v + inputs.moving_shift),
    ):
        is_read, below = np.zeros(pairs.shape[:3], dtype=bool), np.clip(at, 0, np.subtract(pairs.shape[:3], 2))
        for corner in np.ndindex(2, 2, 2):
            is_read[tuple((below.astype(int) + corner).T)] = True
        size += 8 * np.count_nonzero(is_read)
    spline = SPLINE * sum(inputs.per_cell**-axis for axis in range(3))
    return len(places), (PLACING + READING + COMPARING + spline) * len(places), size


def report(scans, repeats=5):
    """On one thread; on two, the lungs' and the wall's passes would run at once."""
    peaks, kernel, passes, runs, rates = Peaks(), match.match_planes, [], [], []

    class Recorded(match.CpuMatcher):
        def __init__(self, threads, inputs):
            super().__init__(threads, inputs)
            passes.append({"inputs": inputs, "seconds": []})

        def __call__(self, field, swelling):
            passes[-1]["field"] = field
            return super().__call__(field, swelling)

    def timed(*arguments):
        passes[-1]["seconds"].append(_timed(kernel, *arguments))

    with mock.patch.object(cpu, "CpuMatcher", Recorded), mock.patch.object(match, "match_planes", timed):
        for _ in range(repeats):
            passes.clear()
            rates.append(peaks.now())
            dm.register(*scans, backend="cpu", threads=1)
            runs.append([sum(each["seconds"]) for each in passes])
    arithmetic, bandwidth = np.median([*rates, peaks.now()], axis=0)
    print(f"peaks on one core: {arithmetic / 1e9:.0f} GFLOP/s, and {bandwidth / 1e9:.1f} GB/s from memory")
    least, spent = [], np.median(runs, axis=0)
    for each, seconds in zip(passes, spent, strict=True):
        samples, operations, size = len(each["seconds"]) * np.array(needs(each["inputs"], each["field"]))
        limits = {"arithmetic": operations / arithmetic, "memory": size / bandwidth}
        least.append(max(limits.values()))
        print(
            f"  {samples / len(each['seconds']):7,.0f} samples, {1e3 * seconds:4.1f} ms in all: each takes "
            f"{1e9 * seconds / samples:4.1f} ns, {operations / samples:.0f} operations and "
            f"{size / samples:3.0f} bytes; "
            f"{max(limits, key=limits.get)} binds, and {100 * least[-1] / seconds:.0f} % of it is reached"
        )
    print(f"the match kernel reaches {100 * sum(least) / spent.sum():.0f} % of the limit that binds")
