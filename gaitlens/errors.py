"""The one error that bad input raises, whichever door it came through."""

from typing import Any


class RefusalError(ValueError):
    """Input that GaitLens will not use. The message names the cause and the cure.

    `code` is stable and meant for programs; `status` is what HTTP answers.
    """

    def __init__(self, code: str, message: str, status: int = 422) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        # Refusals cross process boundaries in training and batch jobs.
        return type(self), (self.code, self.message, self.status)

    def about(self, what: str) -> "RefusalError":
        """The same refusal, saying which of several inputs it concerns."""
        return RefusalError(self.code, f"{what}: {self.message}", self.status)

    def body(self) -> dict[str, dict[str, str]]:
        return {"error": {"code": self.code, "message": self.message}}
