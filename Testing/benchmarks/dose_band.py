"""How often the band of a carried dose holds the true dose at a pair's own landmarks, and what it costs.

python Testing/benchmarks/dose_band.py RESULT, for a result that was registered with landmarks to score it.
"""

import sys
import time

import numpy as np

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._files.itk import volume_of
from density_matching._values.volume import Volume

WAVELENGTHS = np.array([50, 60, 40])  # mm; every landmark lies on a slope, of up to 2.3 Gy a millimetre


def main(folder):
    contents = contents_of(dm.load(folder))
    scans = {role: contents.scan(role) for role in ("fixed", "moving")}
    points = dict(zip(scans, (each.points for each in contents.landmarks(*scans.values())), strict=True))
    for to, source in (("fixed", "moving"), ("moving", "fixed")):
        grid = scans[source].grid
        dose = Volume(30 + 10 * np.sin(2 * np.pi * grid.points() / WAVELENGTHS).sum(axis=-1), grid)
        seconds = []
        for uncertainty in (False, True):
            start = time.process_time()
            carried = dm.apply(folder, dose, to=to, kind="dose", uncertainty=uncertainty)
            seconds.append(time.process_time() - start)
        images = (carried.image(), carried.uncertainty(), *carried.dose_band())
        found, doubt, lower, upper = (volume_of(image).sample(points[to]) for image in images)
        true = dose.sample(points[source])
        print(
            f"To {to}: the band holds {np.sum((lower <= true) & (true <= upper))} of {len(true)}; median error "
            f"{np.median(np.abs(true - found)):.1f} Gy, median uncertainty {np.median(doubt):.1f} Gy; "
            f"{grid.voxel_count / 1e6:.1f} million voxels in {seconds[1]:.1f} s, or {seconds[0]:.1f} s without"
        )


if __name__ == "__main__":
    main(sys.argv[1])
