"""Registering a pair, previews, the example and the back ends."""

from .._api.fresh import FreshContents
from .._api.preview import Previewer, ShrunkPair
from .._api.register import register
from .._api.result import contents_of
from .._api.steering import Earlier
from .._backends import describe_backends
from .._backends.cuda.driver import find_card
from .._backends.protocol import Unavailable
from .._phantom import breathing_chest
from .._register.intensity import auto_threshold, calibrate

__all__ = [
    "Earlier",
    "FreshContents",
    "Previewer",
    "ShrunkPair",
    "Unavailable",
    "auto_threshold",
    "breathing_chest",
    "calibrate",
    "contents_of",
    "describe_backends",
    "find_card",
    "register",
]
