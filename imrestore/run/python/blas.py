"""Keeps BLAS on one thread during a call, as the command does for its whole process.

Our products are small, and after each one BLAS's threads would keep spinning against ours.
"""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def limited(wanted: bool) -> AbstractContextManager[Any]:
    """The limit is the whole process's, so only the main thread may set it."""
    alone = wanted and threading.current_thread() is threading.main_thread()
    return _libraries().limit(limits=1) if alone else nullcontext()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
