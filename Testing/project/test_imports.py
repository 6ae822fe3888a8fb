"""Imports run one way, as docs/architecture.md draws them."""

import ast
import graphlib
import importlib
import inspect
from dataclasses import fields
from pathlib import Path

import pytest

import density_matching as dm
from density_matching._pair.register import Pair

ENGINE = Path(__file__).parents[2] / "DensityMatching" / "density_matching"

# A package may import itself and those listed before it.
LAYERS = [
    "_version",
    "_system",
    "_values",
    "_phantom",
    "_backends",
    "_solvers",
    "_register",
    "_files",
    "_qa",
    "_apply",
    "_report",
    "_pair",
    "_commission",
    "_cycle",
    "_paper",
    "_cohort",
    "_api",
    "_cli",
    "_host",
]
COMPUTING = ("_values", "_backends", "_solvers", "_register")
MODULES = sorted(path for path in ENGINE.rglob("*.py") if not path.relative_to(ENGINE).parts[0].startswith("__"))


def layer_of(path):
    return path.relative_to(ENGINE).parts[0].removesuffix(".py")


def imports_of(path):
    """The full name of all that a file imports, within functions too."""
    package = path.relative_to(ENGINE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            module = (*start, *(node.module.split(".") if node.module else ()))
            yield from ((*module, alias.name) for alias in node.names)


def offenders(is_wrong):
    return [
        f"{path.relative_to(ENGINE)}: {'.'.join(name)}"
        for path in MODULES
        for name in imports_of(path)
        if is_wrong(path, name)
    ]


def test_every_package_has_a_layer():
    assert {layer_of(path) for path in MODULES} == set(LAYERS)


def test_no_package_imports_one_above_it():
    def points_up(path, name):
        return name[0] == "density_matching" and name[1] not in LAYERS[: LAYERS.index(layer_of(path)) + 1]

    assert offenders(points_up) == []


def test_the_public_face_is_on_top():
    """Only plain values, which every layer passes around, are made lower down."""
    below = {name for name in dm.__all__ if "._api." not in getattr(getattr(dm, name), "__module__", "")}
    assert below == {"AutomaticLandmarks", "Cancelled", "InputError", "Progress", "Settings", "__version__"}
    assert LAYERS[LAYERS.index("_api") + 1 :] == ["_cli", "_host"]


def test_type_checkers_see_the_names_that_programs_get():
    declared = {name[-1]: name[:-1] for name in imports_of(ENGINE / "__init__.py") if name[0] == ENGINE.name}
    assert sorted(declared) == dm.__all__
    for name, module in declared.items():
        assert getattr(dm, name) is getattr(importlib.import_module(".".join(module)), name)


def test_a_pair_holds_the_inputs_of_register_and_no_others():
    inputs = inspect.signature(dm.register).parameters.keys() - {"preset", "progress", "settings"}
    assert {each.name for each in fields(Pair)} == inputs


@pytest.mark.parametrize(
    ("libraries", "is_barred"),
    [
        ({"slicer", "vtk", "vtkmodules", "qt", "ctk", "PyQt5", "DensityMatchingLib"}, lambda path: True),
        ({"SimpleITK", "pydicom"}, lambda path: layer_of(path) in COMPUTING),
        ({"llvmlite"}, lambda path: path.parent != ENGINE / "_backends" / "cpu"),
        ({"cupy", "cupyx"}, lambda path: path.parent != ENGINE / "_backends" / "cuda"),
    ],
    ids=["Slicer", "files", "LLVM", "CuPy"],
)
def test_libraries_stay_in_their_layer(libraries, is_barred):
    assert offenders(lambda path, name: name[0] in libraries and is_barred(path)) == []


LIBRARY = ENGINE.with_name("DensityMatchingLib")
SLICER_LAYERS = [
    "worker",
    "scene",
    "job",
    "registration",
    "review",
    "cycle",
    "planning",
    "state",
    "controls",
    "views",
    "panel",
    "self_test",
    "cycle_nodes",
]
SLICER_FILES = sorted(path for path in LIBRARY.rglob("*.py") if path != LIBRARY / "__init__.py")


def slicer_layer_of(path):
    return path.relative_to(LIBRARY).parts[0].removesuffix(".py")


def slicer_offenders(is_wrong):
    pairs = ((path, name) for path in SLICER_FILES for name in imports_of(path))
    return [f"{path.relative_to(LIBRARY)}: {'.'.join(name)}" for path, name in pairs if is_wrong(path, name)]


def test_the_slicer_side_imports_one_way():
    def points_up(path, name):
        layer = slicer_layer_of(path)
        allowed = ("job", "controls") if layer == "controls" else SLICER_LAYERS[: SLICER_LAYERS.index(layer) + 1]
        return name[0] == LIBRARY.name and name[1] not in allowed

    assert set(map(slicer_layer_of, SLICER_FILES)) == set(SLICER_LAYERS)
    assert slicer_offenders(points_up) == []


def test_no_files_of_the_slicer_side_import_one_another_in_a_circle():
    def module(path):
        return tuple(part for part in path.relative_to(LIBRARY.parent).with_suffix("").parts if part != "__init__")

    known = set(map(module, SLICER_FILES))
    graph = {
        module(path): {name if name in known else name[:-1] for name in imports_of(path)} & known
        for path in SLICER_FILES
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SLICER_FILES)


def test_the_slicer_side_uses_the_engine_through_its_interface_alone():
    def goes_round(path, name):
        return name[0] == ENGINE.name and name[1:2] != ("_host",)

    assert slicer_offenders(goes_round) == []
    assert [name for name in imports_of(LIBRARY.with_name("DensityMatching.py")) if goes_round(None, name)] == []
