"""Holding what was opened against the files that a release stored."""

import json

import numpy as np
import pytest
import SimpleITK as sitk


def read_json(path):
    return json.loads(path.read_bytes())


def assert_same_image(image, path, atol=0.0):
    stored = sitk.ReadImage(path)
    for part in ("GetOrigin", "GetSpacing", "GetDirection"):
        assert getattr(image, part)() == pytest.approx(getattr(stored, part)())
    np.testing.assert_allclose(sitk.GetArrayFromImage(image), sitk.GetArrayFromImage(stored), rtol=0, atol=atol)


def assert_is_whole(result, folder):
    record = read_json(folder / "result.json")
    assert record.items() <= result.record.items()
    assert record["measures"].items() <= result.measures.items()
    assert result.warnings == tuple(record["warnings"])
    assert record["settings"].items() <= json.loads(json.dumps(result.settings.as_dict())).items()
    for name in ("displacement", "jacobian", "warped", "warped_density"):
        assert_same_image(getattr(result, name)(), folder / f"{name}.nrrd")
