"""The programs that the comparison runs. Each takes two SimpleITK images and a mask or None, and gives a transform."""

import contextlib
import io
from importlib.util import find_spec

import numpy as np
import SimpleITK as sitk

from density_matching._backends.cuda.driver import has_card


def ours(preset="lung-ct", **settings):
    def run(fixed, moving, mask, threads):
        import density_matching as dm

        return dm.register(fixed, moving, preset, threads=threads, **settings).transform

    return run


def greedy(fixed, moving, mask, threads, iterations="100x100x40"):
    from picsl_greedy import Greedy3D, GreedyFloat3D

    # Single precision is faster, and as accurate within a mask. Without one it costs up to a millimetre.
    program = Greedy3D() if mask is None else GreedyFloat3D()
    command = f"-threads {threads} -V 0 -i fixed moving -m NCC 2x2x2 -n {iterations} -s 3vox 1vox -o warp"
    masks = {} if mask is None else {"mask": mask}
    with contextlib.redirect_stdout(io.StringIO()):
        program.execute(command + " -gm mask" * len(masks), fixed=fixed, moving=moving, warp=None, **masks)
    return _transform(sitk.GetArrayFromImage(program["warp"]), fixed)


def elastix(fixed, moving, mask, threads, iterations=1000):
    import tempfile

    import itk

    def converted(image):
        result = itk.image_from_array(sitk.GetArrayFromImage(image))
        result.SetSpacing(image.GetSpacing())
        result.SetOrigin(image.GetOrigin())
        result.SetDirection(itk.matrix_from_array(np.reshape(image.GetDirection(), (3, 3))))
        return result

    maps = itk.ParameterObject.New()
    maps.AddParameterMap(maps.GetDefaultParameterMap("bspline", 4, max(10.0, 4 * min(fixed.GetSpacing()))))
    changes = {
        "Registration": "MultiResolutionRegistration",
        "Metric": "AdvancedNormalizedCorrelation",
        "MaximumNumberOfIterations": str(iterations),
        "GridSpacingSchedule": ["8", "4", "2", "1"],
        "ImageSampler": "RandomCoordinate" if mask is None else "RandomSparseMask",
        "ErodeMask": "false",
        "WriteResultImage": "false",
    }
    for name, value in changes.items():
        maps.SetParameter(name, value)
    masks = {} if mask is None else {"fixed_mask": converted(mask)}
    source = converted(moving)
    _, found = itk.elastix_registration_method(
        converted(fixed), source, parameter_object=maps, log_to_console=False, number_of_threads=threads, **masks
    )
    with tempfile.TemporaryDirectory() as folder:
        field = itk.transformix_deformation_field(source, found, output_directory=folder)
    return _transform(itk.array_from_image(field), fixed)


def ants_syn(fixed, moving, mask, threads):
    import tempfile

    import ants

    def converted(image):
        array = sitk.GetArrayFromImage(image).astype(np.float32).T
        return ants.from_numpy(array, image.GetOrigin(), image.GetSpacing(), np.reshape(image.GetDirection(), (3, 3)))

    with tempfile.TemporaryDirectory() as folder:
        found = ants.registration(
            converted(fixed), converted(moving), "SyNOnly", initial_transform="identity", outprefix=f"{folder}/",
            mask=mask and converted(mask), mask_all_stages=True, syn_metric="CC", syn_sampling=2,
            reg_iterations=(100, 70, 20),
        )  # fmt: skip
        return sitk.DisplacementFieldTransform(sitk.ReadImage(found["fwdtransforms"][0], sitk.sitkVectorFloat64))


def demons(fixed, moving, mask, threads, levels=((4, 100), (2, 100), (1, 40))):
    transform = sitk.Transform(3, sitk.sitkIdentity)
    for shrink, iterations in levels:
        small = sitk.BinShrink(fixed, [shrink] * 3)
        other = sitk.Resample(sitk.BinShrink(moving, [shrink] * 3), small, defaultPixelValue=-1000)
        geometry = (small.GetSize(), small.GetOrigin(), small.GetSpacing(), small.GetDirection())
        solver = sitk.FastSymmetricForcesDemonsRegistrationFilter()
        solver.SetNumberOfIterations(iterations)
        solver.SetStandardDeviations(1.0)
        start = sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat64, *geometry)
        transform = sitk.DisplacementFieldTransform(solver.Execute(small, other, start))
    return transform


def _transform(vectors, like):
    field = sitk.GetImageFromArray(vectors.astype(np.float64), isVector=True)
    field.CopyInformation(like)
    return sitk.DisplacementFieldTransform(field)


OURS = {
    "lung-ct": ours(),
    "lung-ct-fast": ours("lung-ct-fast"),
    "lung-ct-cpu": ours(backend="cpu"),
    "lung-ct-numpy": ours(backend="numpy"),
}
if has_card() and find_spec("cupy"):
    OURS["lung-ct-cuda"] = ours(backend="cuda")
PEERS = {
    "greedy-mask": greedy,
    "greedy": greedy,
    "elastix-mask": elastix,
    "elastix": elastix,
    "ants-mask": ants_syn,
    "demons": demons,
}
# These get the lung mask, grown by so many millimetres. Each has the better of the two margins on CREATIS.
MASK_MARGINS = {"greedy-mask": 4, "elastix-mask": 0, "ants-mask": 4}
