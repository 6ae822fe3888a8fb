"""The structures for which the user wants histograms. They lie on the scan that the dose is carried to."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from .._files.regions import SEPARATOR, Regions, RegionsLike, read_regions
from .._values.errors import InputError
from .._values.segmentation import distinct_names, listing
from .._values.volume import Volume
from .belonging import check_input
from .inputs import of_regions
from .sides import Side

StructuresLike: TypeAlias = RegionsLike | Sequence[RegionsLike] | Mapping[str, RegionsLike]
_LONGEST_NAME = 200


class Structures:
    """Read and checked at once; each mask is made when its turn comes. Without `others`, nothing is checked."""

    def __init__(self, given: StructuresLike | None, scan: Side, others: Sequence[Side]) -> None:
        self._regions: list[Regions] = []
        self._warnings: list[str] = []
        self._masks: list[tuple[str, Callable[[], Volume]]] = []
        advice = f"give structures that lie on {scan.name}, or carry them there first"
        for name, each in _listed(given):
            regions = read_regions(each, "structure", scan.backdrop, favourite=name)
            self._masks += _named(regions, name)
            checks = [check_input(of_regions(regions), scan, other, advice) for other in others]
            self._warnings += next(filter(None, checks), [])
            self._regions.append(regions)

    def __bool__(self) -> bool:
        return bool(self._masks)

    def __iter__(self) -> Iterator[tuple[str, Volume]]:
        names = distinct_names([name for name, _ in self._masks], _LONGEST_NAME)
        return ((name, mask()) for name, (_, mask) in zip(names, self._masks, strict=True))

    @property
    def warnings(self) -> list[str]:
        """Making the masks may add to them."""
        return [*self._warnings, *(note for regions in self._regions for note in regions.notes)]


def _listed(given: StructuresLike | None) -> list[tuple[str | None, RegionsLike]]:
    if isinstance(given, Mapping):
        return [(str(name), each) for name, each in given.items()]
    if isinstance(given, Sequence) and not isinstance(given, str):
        return [(None, each) for each in given]
    return [] if given is None else [(None, given)]


def _named(regions: Regions, name: str | None) -> list[tuple[str, Callable[[], Volume]]]:
    """A plain mask has only its file's name to go by."""
    masks, source = regions.masks(), regions.source
    if not masks:
        raise InputError(f"{source.name} is empty: nothing is drawn in it; leave it out.")
    if name is not None and len(masks) > 1:
        raise InputError(f'{source.name} holds {listing(masks)}; choose "{name}" as in FILE{SEPARATOR}NAME.')
    if name is None and len(masks) == 1 and isinstance(regions.content, Volume) and not regions.is_chosen:
        name = Path(source.path.name.removesuffix(".gz")).stem if source.path else None
    return [(name or own, mask) for own, mask in masks.items()]
