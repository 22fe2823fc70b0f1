"""Tells the user when kernels are being compiled, and not just loaded from the cache."""

import logging
from contextlib import AbstractContextManager

from numba.core import event

log = logging.getLogger(__name__)

NOTICE = "Compiling the kernels. This takes a minute or more, and only the first time."


class _FirstCompile(event.Listener):
    _has_told = False

    def on_start(self, _: object) -> None:
        if not self._has_told:
            self._has_told = True
            log.warning(NOTICE)

    def on_end(self, _: object) -> None:
        pass


def compile_notice() -> AbstractContextManager[object]:
    """One line in the log, as soon as anything inside the block needs the compiler."""
    return event.install_listener("numba:compile", _FirstCompile())
