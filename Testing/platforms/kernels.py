"""Holds each compiled kernel to the reference, on whatever processor runs this. It needs only Numba and SciPy.

NUMBA_CPU_NAME=nehalem NUMBA_CPU_FEATURES= python Testing/platforms/kernels.py
qemu-x86_64 -cpu Nehalem "$(which python)" Testing/platforms/kernels.py
"""

import platform
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]


def main():
    from numba.core.registry import cpu_target

    from density_matching._backends import select_backend
    from density_matching._backends.reference import ReferenceBackend
    from support.kernel_cases import KERNEL_CASES, assert_same_results

    backend = select_backend("cpu", threads=2).backend
    for name in KERNEL_CASES:
        assert_same_results(name, backend, ReferenceBackend())
    _, processor, features = cpu_target.target_context.codegen().magic_tuple()
    with_avx2 = "with" if "+avx2" in features else "without"
    sys.stdout.write(f"{len(KERNEL_CASES)} cases agree on {platform.machine()}, {processor}, {with_avx2} AVX2\n")


if __name__ == "__main__":
    main()
