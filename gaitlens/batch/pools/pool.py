"""What every pool offers. A task runs at most once, so that the caller learns which one a worker died with."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Tool = TypeVar("Tool")
# Each worker is sent this once, and makes with it the tool that every task is called with.
Kit = Callable[[], Tool]
Tell = Callable[[str], None]
TASKS_A_SLOT = 3
CHECK_EVERY_S = 0.5


class WorkerLostError(Exception):
    """The worker that had begun this task is gone."""


@dataclass(frozen=True)
class Pool(Generic[Tool]):
    """`slots` gives how many tasks can run at once now. Call it often: it raises if those in flight will never end."""

    submit: Callable[[Callable[[Tool], Any]], Future[Any]]
    slots: Callable[[], int]


def outcome_of(task: Callable[[], Any]) -> Any:
    """Its result, or its error. Raised in a worker, that would be logged with the task's files or rows."""
    try:
        return task()
    except Exception as error:
        return error
