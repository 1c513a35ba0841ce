"""How the library tells of notes and long tasks without printing. The command line listens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol


class Advance(Protocol):
    def __call__(self, amount: float = 1, status: str = "") -> None: ...


class Listener:
    """The default: notes go to the `labor_cli` logger, and tasks are silent."""

    def note(self, text: str) -> None:
        logging.getLogger("labor_cli").info("%s", text)

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[Advance]:
        yield lambda amount=1, status="": None

    def close(self) -> None:
        """No more will be said."""


_listener = Listener()


def listen(listener: Listener) -> Callable[[], object]:
    """Send everything to `listener`. Returns the call that undoes this."""
    global _listener
    previous, _listener = _listener, listener
    return lambda: listen(previous)


def note(text: str) -> None:
    _listener.note(text)


def task(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    return _listener.task(description, total)
