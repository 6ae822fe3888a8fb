"""The last quality check, and whether it still holds."""

from pathlib import Path

from ..review.job import Review
from ..review.request import SHARED_ROLES, ReviewRequest
from ..worker.packages import missing_for_reports
from .choices import State


class Checking:
    def __init__(self, state: State) -> None:
        self.review: Review | None = None
        self.is_current = False
        self.tolerances: Path | None = None
        self.missing = missing_for_reports()
        self._state = state

    @property
    def of_result(self) -> Review | None:
        """The review, if it is of the panel's result and still holds."""
        review = self.review if self.is_current else None
        return review if review and review.request.transform is self._state.node("output_transform") else None

    def request(self) -> ReviewRequest:
        state = self._state
        return ReviewRequest(
            transform=state.node("review_transform") or state.node("output_transform"),
            **{role: state.node(role) for role in (*SHARED_ROLES, "fixed_segments", "moving_segments")},
            inverse_consistency=state.value("inverse_consistency", False),
            tolerances=self.tolerances or {},
            settings=state.settings,
        )

    def follow(self) -> None:
        """Call it after any change of the scene."""
        judged = self.review and self.review.request
        if judged and not all(node.GetScene() for node in (judged.transform, judged.fixed, judged.moving)):
            self.review = None
        self.is_current = bool(self.review and self.review.request == self.request() and self.review.is_current)
