"""Holds each compiled kernel to the reference, on whatever processor runs this. It needs only llvmlite and SciPy.

python Testing/platforms/kernels.py nehalem
qemu-x86_64 -cpu Nehalem "$(which python)" Testing/platforms/kernels.py
"""

import platform
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]


def main(processor=None):
    from density_matching._backends import select_backend
    from density_matching._backends.cpu import compiling
    from density_matching._backends.reference import ReferenceBackend
    from support.kernel_cases import KERNEL_CASES, assert_same_results

    if processor:
        compiling.PROCESSOR = processor, ""
    backend = select_backend("cpu", threads=2).backend
    for name in KERNEL_CASES:
        assert_same_results(name, backend, ReferenceBackend())
    processor, features = compiling.PROCESSOR
    with_avx2 = "with" if "+avx2" in features else "without"
    sys.stdout.write(f"{len(KERNEL_CASES)} cases agree on {platform.machine()}, {processor}, {with_avx2} AVX2\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
