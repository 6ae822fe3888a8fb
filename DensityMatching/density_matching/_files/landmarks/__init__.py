"""Landmark files."""

from .pairs import read_landmark_pairs
from .read import LandmarksLike, read_landmarks
from .write import write_landmarks

__all__ = ["LandmarksLike", "read_landmark_pairs", "read_landmarks", "write_landmarks"]
