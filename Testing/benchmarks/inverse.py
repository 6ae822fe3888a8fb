"""Our inverse beside ITK's, on one thread: python Testing/benchmarks/inverse.py [VOXEL_MM]"""

import sys
import time

import numpy as np
import SimpleITK as sitk

from density_matching._files.itk import deformation_of, field_of
from density_matching._phantom import breathing_chest
from density_matching._register.inverse import invert

if __name__ == "__main__":
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    deformation = breathing_chest(float(sys.argv[1]) if sys.argv[1:] else 2.0, depth=2).deformation
    points = deformation.grid.points()
    programs = {
        "DensityMatching": lambda: invert(deformation, deformation.grid).deformation,
        "ITK": lambda: deformation_of(sitk.InvertDisplacementField(field_of(deformation), 50, 0.01, 0.0001, False)),
    }
    first = None
    for name, program in programs.items():
        start = time.process_time()
        inverse = program()
        seconds = time.process_time() - start
        first = first or seconds
        fixed = points + inverse.displacement
        misses = np.linalg.norm(deformation.map_points(fixed) - points, axis=-1)[deformation.grid.contains(fixed)]
        print(f"{name}: {seconds / first:.1f} x the time; residual mean {misses.mean():.4f}, max {misses.max():.4f} mm")
