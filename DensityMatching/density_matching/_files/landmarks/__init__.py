"""Landmark files."""

from .pairs import read_landmark_pairs, read_placed_points
from .read import LandmarksLike, read_landmarks
from .write import write_landmarks

__all__ = ["LandmarksLike", "read_landmark_pairs", "read_landmarks", "read_placed_points", "write_landmarks"]
