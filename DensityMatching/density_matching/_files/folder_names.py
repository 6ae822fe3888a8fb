"""Users' text as the name of a file or folder."""

import re
import unicodedata

LONGEST = 60  # letters; each may take four of the 255 bytes that a name can have
_DEVICES = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³])(\.|$)", re.IGNORECASE)
_IMAGE_SUFFIX = re.compile(r"(\.seg)?\.(nrrd|nhdr|nii|hdr|img|mha|mhd|zip|dcm)(\.gz)?$", re.IGNORECASE)


def folder_name(text: str) -> str:
    """A name that every system accepts, and that leads nowhere else. Compare two with `casefold`."""
    letters = [
        letter if letter in ".-" or unicodedata.category(letter)[0] in "LMN" else " "
        for letter in unicodedata.normalize("NFC", text)
    ]
    name = "_".join("".join(letters).split())[:LONGEST].strip("._-")
    return f"_{name}" if not name or _DEVICES.match(name) else name


def without_image_suffix(name: str) -> str:
    return _IMAGE_SUFFIX.sub("", name)
