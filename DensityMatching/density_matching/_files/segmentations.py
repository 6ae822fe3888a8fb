"""Slicer's .seg.nrrd: layers of labels, with each segment's name and colour in the header."""

import gzip
import re
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from .._values.errors import InputError
from .._values.segmentation import GREY, Segment, Segmentation
from .._values.volume import Source, Volume
from .access import damaged, first_bytes, name_for_itk, reading, silenced
from .geometry import checked_grid
from .images.nrrd import check_nrrd_checksum
from .itk import grid_of
from .limits import check_voxel_count

SUFFIX = ".seg.nrrd"
_DERIVED = ("Name", "Color", "Layer", "LabelValue", "Extent")


def is_segmentation(path: Path) -> bool:
    if path.is_dir():
        return False
    start = first_bytes(path, 2**14)
    return start.startswith(b"NRRD") and bool(re.search(rb"[\r\n]Segment(0_ID|0_Name|ation_\w+):=", start))


def read_segmentation(path: Path) -> Segmentation:
    reader = sitk.ImageFileReader()
    reader.SetImageIO("NrrdImageIO")
    with reading(path), name_for_itk(path) as alias, silenced():
        reader.SetFileName(alias)
        try:
            reader.ReadImageInformation()
            check_voxel_count([*reader.GetSize(), reader.GetNumberOfComponents()], str(path))
            image = reader.Execute()
        except RuntimeError as error:
            raise damaged(path) from error
    check_nrrd_checksum(path)
    fields = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}
    if image.GetDimension() != 3 or any(
        fields.get(f"Segmentation_{word}Representation", "Binary labelmap") != "Binary labelmap"
        for word in ("Source", "Master")
    ):
        raise InputError(f"{path} is not one 3D binary labelmap; save it from Slicer with that as its source.")
    grid = checked_grid(grid_of(image), str(path))
    array = sitk.GetArrayViewFromImage(image).reshape(*grid.shape, -1)
    source = Source(str(path), path.resolve(), (path.resolve(),))
    layers = tuple(Volume(array[..., index].copy(), grid, source) for index in range(array.shape[-1]))
    numbers = sorted({int(found[1]) for key in fields if (found := re.match(r"Segment(\d+)_", key))})
    try:
        segments = tuple(_segment(fields, number, len(layers), grid.voxel_count == 1) for number in numbers)
    except ValueError as error:
        raise damaged(path) from error
    return Segmentation(layers, segments)


def write_segmentation(segmentation: Segmentation, path: Path) -> None:
    grid, count = segmentation.grid, len(segmentation.layers)
    largest = max([255, *(segment.label for segment in segmentation.segments)])
    dtype = np.min_scalar_type(largest).newbyteorder("<")

    def vector(values: object) -> str:
        return "(" + ",".join(map(repr, np.asarray(values, dtype=float).tolist())) + ")"

    def per_axis(of_layers: object, of_space: list[str]) -> str:
        return " ".join([str(of_layers)] * (count > 1) + of_space)

    lines = [
        "NRRD0004",
        f"type: {dtype.name}",
        f"dimension: {3 + (count > 1)}",
        "space: left-posterior-superior",
        f"sizes: {per_axis(count, [str(size) for size in grid.shape[::-1]])}",
        f"space directions: {per_axis('none', [vector(step) for step in grid.steps[::-1]])}",
        f"kinds: {per_axis('list', ['domain'] * 3)}",
        "endian: little",
        "encoding: gzip",
        f"space origin: {vector(grid.origin)}",
        *(f"{key}:={_escaped(value)}" for key, value in _fields(segmentation).items()),
    ]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "", ""]).encode("utf-8", errors="surrogateescape"))
        with gzip.GzipFile("", "wb", 3, file, mtime=0) as stream:
            for level in range(grid.shape[0]):
                stream.write(
                    np.stack([layer.array[level] for layer in segmentation.layers], -1).astype(dtype).tobytes()
                )


def _segment(fields: dict[str, str], number: int, layers: int, is_blank: bool) -> Segment:
    prefix = f"Segment{number}_"
    own = {key.removeprefix(prefix): value for key, value in fields.items() if key.startswith(prefix)}
    # Before Slicer 4.11 each segment had a layer of its own, and the header did not say so.
    layer, label = 0 if is_blank else int(own.get("Layer", number)), int(own.get("LabelValue", 1))
    red, green, blue = map(float, own["Color"].split()) if "Color" in own else GREY
    if not 0 <= layer < layers or label < 1:
        raise ValueError(f"segment {number} has no voxels to refer to")
    others = {key: value for key, value in own.items() if key not in _DERIVED}
    return Segment(own.get("Name", f"Segment {number + 1}"), layer, label, (red, green, blue), fields=others)


def _fields(segmentation: Segmentation) -> dict[str, str]:
    fields: dict[str, str] = {}
    for number, segment in enumerate(segmentation.segments):
        boxes = ndimage.find_objects(segmentation.mask(segment).array.view(np.uint8)) or [(slice(0, 0),) * 3]
        own = {
            "ID": f"Segment_{number + 1}",
            **segment.fields,
            "Name": segment.name,
            "Color": " ".join(f"{value:g}" for value in segment.colour),
            "Layer": str(segment.layer),
            "LabelValue": str(segment.label),
            "Extent": " ".join(f"{part.start} {part.stop - 1}" for part in boxes[0][::-1]),
        }
        fields |= {f"Segment{number}_{key}": value for key, value in own.items()}
    return fields | {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_SourceRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }


def _escaped(text: str) -> str:
    return re.sub(r"\r\n?|\n", r"\\n", text.replace("\\", "\\\\"))
