"""What DICOM says of a structure or a segment besides its shape: its type, its codes and its physical properties."""

import re
from collections.abc import Sequence
from typing import Any

import pydicom

from ..._values.segmentation import Segment, distinct_names, listing
from .writing import copied, item

_PROPERTIES = "ROIPhysicalPropertiesSequence"
_CATEGORY, _CODE = "SegmentedPropertyCategoryCodeSequence", "RTROIIdentificationCodeSequence"
# What stays true on another scan. Who drew it, its volume and the numbers of related structures do not.
_OBSERVED = (
    *(_CATEGORY, _CODE, "AnatomicRegionSequence", "PrimaryAnatomicStructureSequence"),
    *("TherapeuticRoleCategoryCodeSequence", "TherapeuticRoleTypeCodeSequence"),
    *("ROIObservationLabel", "ROIObservationDescription", "MaterialID", _PROPERTIES),
)
_DESCRIPTION = "ROIDescription"
_LONGEST_NAME = 64
_SLICERS_DEFAULT = ("85756007", "T-D0050")  # "Tissue", which every new segment has
_ROLES = {r"i?gtv|tumou?r|lesion": "GTV", r"i?ctv|itv": "CTV", r"ptv": "PTV"}  # by how a name starts


def of_observations(region: pydicom.Dataset, observations: Sequence[pydicom.Dataset]) -> dict[str, Any]:
    """For `Segment.dicom`. A structure may have several observations, each with some of the facts."""
    plain = [copied(each) for each in observations]
    found = {keyword: each.get(keyword) for each in plain[::-1] for keyword in _OBSERVED if each.get(keyword)}
    properties = {each.get("ROIPhysicalProperty"): each for own in plain for each in own.get(_PROPERTIES) or []}
    if properties:
        found[_PROPERTIES] = [*properties.values()]
    if region.get(_DESCRIPTION):
        found[_DESCRIPTION] = str(region.get(_DESCRIPTION))
    return found


def of_seg_item(segment: pydicom.Dataset) -> dict[str, Any]:
    plain = copied(segment)
    keywords = {"SegmentedPropertyTypeCodeSequence": _CODE, "SegmentDescription": _DESCRIPTION}
    keywords |= {keyword: keyword for keyword in _OBSERVED}
    return {ours: plain.get(theirs) for theirs, ours in keywords.items() if plain.get(theirs)}


def described(segments: Sequence[Segment], notes: list[str]) -> list[tuple[pydicom.Dataset, pydicom.Dataset]]:
    """For each segment, its part of an item of the Structure Set ROI Sequence and of the RT ROI Observations."""
    plain = ["".join(c if c.isprintable() and c != "\\" else " " for c in each.name).strip() for each in segments]
    names = distinct_names([name or "Unnamed" for name in plain], _LONGEST_NAME)
    roles = [each.role for each in segments]
    for index, segment in enumerate(segments):
        roles[index] = segment.role or _likely_role(segment, "EXTERNAL" in roles)

    if renamed := [
        f'"{each.name}" to "{name}"' for each, name in zip(segments, names, strict=True) if name != each.name
    ]:
        notes.append(f"Renamed {', '.join(renamed)}: planning systems need distinct, plain names of up to 64 letters.")
    if guessed := [
        f'"{name}" {role}' for each, name, role in zip(segments, names, roles, strict=True) if not each.role
    ]:
        shown = ", ".join(guessed[:8]) + (f" and {len(guessed) - 8} more" if len(guessed) > 8 else "")
        notes.append(f"Structures without a type were given one by their name: {shown}; check it after importing.")
    if overridden := [name for each, name in zip(segments, names, strict=True) if _PROPERTIES in each.dicom]:
        notes.append(
            f"The physical properties of {listing(overridden)}, such as a density override, were kept; "
            "check that they hold on this scan."
        )
    items = []
    for segment, name, role in zip(segments, names, roles, strict=True):
        facts = _slicers_codes(segment) | dict(segment.dicom)
        own = {_DESCRIPTION: facts.pop(_DESCRIPTION)} if _DESCRIPTION in facts else {}
        items.append((item(ROIName=name, **own), item(RTROIInterpretedType=role, ROIInterpreter="", **facts)))
    return items


def _likely_role(segment: Segment, has_body: bool) -> str:
    if segment.is_body and not has_body:  # a set may have only one
        return "EXTERNAL"
    return next((role for start, role in _ROLES.items() if re.match(start, segment.name.strip().casefold())), "ORGAN")


def _slicers_codes(segment: Segment) -> dict[str, Any]:
    """From its tag "TerminologyEntry:context~category~type~modifier~...", where a code is scheme^value^meaning."""
    found = re.search(r"(?:^|\|)TerminologyEntry:([^|]*)", segment.fields.get("Tags", ""))
    codes = [_code(text) for text in (found[1].split("~")[1:4] if found else [])]
    category, kind, modifier = (*codes, None, None, None)[:3]
    if not category or not kind or kind.get("CodeValue") in _SLICERS_DEFAULT:
        return {}
    if modifier:
        kind.SegmentedPropertyTypeModifierCodeSequence = [modifier]
    return {_CATEGORY: [category], _CODE: [kind]}


def _code(text: str) -> pydicom.Dataset | None:
    parts = text.split("^")
    if len(parts) != 3 or not all(parts) or "\\" in text:
        return None
    value = {"CodeValue" if len(parts[1]) <= 16 else "LongCodeValue": parts[1]}
    return item(CodingSchemeDesignator=parts[0], CodeMeaning=parts[2][:_LONGEST_NAME], **value)
