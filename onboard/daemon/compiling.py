"""Notices that the kernels are being compiled, and not just loaded from the cache."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

log = logging.getLogger(__name__)

NOTICE = "Compiling the kernels. This takes a minute or more, and only the first time."


class _FirstCompile(event.Listener):
    def __init__(self, act: Callable[[], None]) -> None:
        self._act: Callable[[], None] | None = act

    def on_start(self, _: object) -> None:
        act, self._act = self._act, None
        if act is not None:
            act()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def when_compiling(act: Callable[[], None] = lambda: log.warning(NOTICE)) -> Iterator[None]:
    """Calls `act` once, as soon as an import inside the block needs the compiler."""
    with event.install_listener("numba:compile", _FirstCompile(act)):
        yield
