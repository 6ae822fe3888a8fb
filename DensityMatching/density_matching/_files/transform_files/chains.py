"""Several files that make one map. They act in the order given, as those of antsApplyTransforms do."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..._values.errors import InputError
from ..access import first_bytes
from . import elastix

BRACKETS = re.compile(r"\[\s*(.+?)\s*(?:,\s*([01])\s*)?\]")
_ANTS_NAME = re.compile(
    r"(?P<prefix>.*)(?P<stage>\d)"
    r"(?P<kind>InverseWarp|Warp|GenericAffine|Affine|Rigid|Similarity|Translation|DerivedInitialMovingTranslation)"
    r"\.(nii\.gz|nii|nrrd|mha|mat)"
)


class Link(NamedTuple):
    given: Any  # a `Path`, or what is in memory
    is_inverted: bool = False


def links_of(given: Any, name: str, notes: list[str]) -> list[Link]:
    """What to read, in the order in which it acts on a fixed point."""
    links = [_link(each) for each in (given if isinstance(given, list | tuple) else [given])]
    if not links:
        raise InputError(f"{name} is an empty list; give at least one transform.")
    if not all(isinstance(link.given, Path) for link in links):
        return links
    starts = {link.given: first_bytes(link.given) for link in links}
    if len({(link.given.resolve(), link.is_inverted) for link in links}) < len(links):
        notes.append(f"{name} lists one file more than once, and it was applied each time.")
    stages = {path: elastix.files_of(path) for path, start in starts.items() if elastix.is_elastix_file(path, start)}
    return _without_earlier_stages(links, stages, name, notes) if stages else _as_ants_means(links, name, notes)


def files_in(given: Any) -> list[Path]:
    """Every file that the map is read from, with the stages that one of elastix brings along."""
    paths = [link.given for link in links_of(given, "the transform", [])]
    return [
        file
        for path in paths
        for file in (elastix.files_of(path) if elastix.is_elastix_file(path, first_bytes(path)) else [path])
    ]


def _link(given: Any) -> Link:
    if not isinstance(given, str | os.PathLike):
        return Link(given)
    text = os.fspath(given)
    found = None if os.path.exists(text) else BRACKETS.fullmatch(text)  # noqa: PTH110 (it never raises)
    return Link(Path(found[1]), found[2] == "1") if found else Link(Path(text))


def _without_earlier_stages(
    links: Sequence[Link], stages: dict[Path, list[Path]], name: str, notes: list[str]
) -> list[Link]:
    """A stage of elastix brings its initial transform along, which must not act a second time."""
    brought = [file for files in stages.values() for file in files[1:]]
    kept = [link for link in links if link.is_inverted or not any(map(link.given.samefile, brought))]
    if len(kept) < len(links):
        notes.append(f"{name} lists a stage of elastix that a later one includes; it was applied once.")
    used = [file for files in stages.values() for file in files]
    left_out = [elastix.stages_left_out(link.given, used) for link in kept if link.given in stages]
    notes += next(filter(None, left_out), [])
    return kept


def _as_ants_means(links: list[Link], name: str, notes: list[str]) -> list[Link]:
    """The names that ANTs gives to the files of one run settle their order and their direction."""
    named = {link: found for link in links if (found := _ANTS_NAME.fullmatch(link.given.name))}
    runs = {(link.given.resolve().parent, found["prefix"]) for link, found in named.items()}
    if len(named) < len(links) or len(runs) > 1:
        return links
    kinds = {found["kind"] for found in named.values()}
    if {"Warp", "InverseWarp"} <= kinds:
        raise InputError(
            f"{name} lists both the Warp and the InverseWarp of one run of ANTs; leave out the InverseWarp or, "
            "if ANTs had the scans the other way round, the Warp."
        )
    if lacking := _stages_beside(*runs.pop(), {found["stage"] for found in named.values()}):
        notes.append(
            f"{name} is only a part of a run of ANTs, whose {lacking} lies beside it; for the whole map give that too, "
            "by repeating the flag."
        )
    if "InverseWarp" in kinds:
        meant = [Link(link.given, link.is_inverted or "Warp" not in found["kind"]) for link, found in named.items()]
    elif len({link.is_inverted for link in links}) == 1:
        meant = links
    else:
        return links
    is_forward = "InverseWarp" not in kinds and not links[0].is_inverted
    stages = {link.given: found["stage"] for link, found in named.items()}
    meant = sorted(meant, key=lambda link: stages[link.given], reverse=is_forward)
    if meant != links:
        order = "the warp before the matrix" if is_forward else "the inverse of the matrix before the inverse warp"
        notes.append(f"{name} was put together as the names from ANTs require, with {order}.")
    return meant


def _stages_beside(folder: Path, prefix: str, given: set[str]) -> str:
    """The other stages of a run, by the ends of their names: the prefix may be a patient's."""
    with suppress(OSError):
        found = (_ANTS_NAME.fullmatch(path.name) for path in sorted(folder.iterdir()))
        others = {each["stage"]: each["kind"] for each in found if each and each["prefix"] == prefix}
        return " and ".join(stage + kind for stage, kind in others.items() if stage not in given)
    return ""
