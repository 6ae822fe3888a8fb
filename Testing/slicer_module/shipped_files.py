"""Rewrites what the CMake files derive from the tree: python Testing/slicer_module/shipped_files.py"""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MODULE = ROOT / "DensityMatching"
ICON = "Resources/Icons/DensityMatching.png"
SCREENSHOTS = ("Resources/Screenshots/jacobian.png", "Resources/Screenshots/panel.png")


def files_on_disk(module=MODULE):
    """All that belongs in an installed module, relative to its folder."""
    paths = (path.relative_to(module) for path in module.rglob("*") if path.is_file())
    return sorted(
        path.as_posix()
        for path in paths
        if path.name != "CMakeLists.txt"
        and not any(part.startswith(".") or part == "__pycache__" or part.endswith(".egg-info") for part in path.parts)
    )


def files_listed(module=MODULE):
    lists = re.findall(r"set\(MODULE_PYTHON_\w+\n(.*?)\)", (module / "CMakeLists.txt").read_text("utf-8"), re.DOTALL)
    return sorted(" ".join(lists).split())


def with_file_lists(text, files):
    for name, is_script in (("SCRIPTS", True), ("RESOURCES", False)):
        lines = "".join(f"  {file}\n" for file in files if file.endswith(".py") == is_script)
        text = re.sub(rf"(set\(MODULE_PYTHON_{name}\n).*?\)", rf"\g<1>{lines}  )", text, flags=re.DOTALL)
    return text


def with_picture_addresses(text):
    address = re.search(r'set\(DensityMatching_ADDRESS "(.*)"\)', text)[1]
    for name, pictures in (("ICONURL", [ICON]), ("SCREENSHOTURLS", SCREENSHOTS)):
        addresses = " ".join(f"{address}/raw/main/{picture}" for picture in pictures)
        text = re.sub(rf'(set\(EXTENSION_{name} )".*"', rf'\g<1>"{addresses}"', text)
    return text


if __name__ == "__main__":
    module, root = MODULE / "CMakeLists.txt", ROOT / "CMakeLists.txt"
    module.write_text(with_file_lists(module.read_text("utf-8"), files_on_disk()), "utf-8", newline="\n")
    root.write_text(with_picture_addresses(root.read_text("utf-8")), "utf-8", newline="\n")
