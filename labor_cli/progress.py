"""How the library tells of notes and long tasks without printing. The command line listens."""

import logging
from collections.abc import Iterator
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


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send everything to `listener`, and close it afterwards."""
    global _listener
    previous, _listener = _listener, listener
    try:
        yield
    finally:
        _listener = previous
        listener.close()


def note(text: str) -> None:
    _listener.note(text)


def task(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    return _listener.task(description, total)
