"""The exceptions that callers are meant to catch."""


class InputError(ValueError):
    """A file, image or setting cannot be used. The message is one sentence that names it and the cause."""


class SettingError(InputError):
    """A setting is unknown or out of range. Each front end words the name in its own way."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.name} {self.cause}"


class Cancelled(Exception):
    """Raise this from a progress callback to stop a run. It reaches the caller unchanged."""
