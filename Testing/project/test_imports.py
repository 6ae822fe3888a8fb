"""Imports run one way, as docs/architecture.md draws them."""

import ast
from pathlib import Path

import pytest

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
    "_api",
    "_commission",
    "_cycle",
    "_paper",
    "_cohort",
    "_cli",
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


@pytest.mark.parametrize(
    ("libraries", "is_barred"),
    [
        ({"slicer", "vtk", "vtkmodules", "qt", "ctk", "PyQt5", "DensityMatchingLib"}, lambda path: True),
        ({"SimpleITK", "pydicom"}, lambda path: layer_of(path) in COMPUTING),
        ({"numba", "llvmlite"}, lambda path: path.parent != ENGINE / "_backends" / "cpu"),
        ({"cupy", "cupyx"}, lambda path: path.parent != ENGINE / "_backends" / "cuda"),
    ],
    ids=["Slicer", "files", "Numba", "CuPy"],
)
def test_libraries_stay_in_their_layer(libraries, is_barred):
    assert offenders(lambda path, name: name[0] in libraries and is_barred(path)) == []
