"""Who is showing something temporary in the slice views."""

from typing import Protocol


class Borrower(Protocol):
    @property
    def layers(self) -> tuple[str, ...]:
        """Those that it changes."""

    def give_back(self) -> None:
        """Remove the temporary nodes, and restore the layers. Does nothing if there are none."""


class SliceViews:
    """Each layer has one borrower at a time, or one's temporary nodes would be kept as the user's by the next."""

    def __init__(self) -> None:
        self.borrowers: list[Borrower] = []

    def lend_to(self, borrower: Borrower) -> None:
        for other in self.borrowers:
            if other is not borrower and set(other.layers) & set(borrower.layers):
                other.give_back()

    def take_back(self, *_: object) -> None:
        for borrower in self.borrowers:
            borrower.give_back()
