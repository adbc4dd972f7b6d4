"""Compiles the hot loops with Numba, which is slow to import and so loads when the first one runs.

Numba widens float32 that meets a Python number, even an integer, and the loop then runs at half
the speed or less. So constants in a loop are float32, such as `ONE`.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, update_wrapper
from pathlib import Path
from types import CellType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from imrestore.image.pixels import native

Function = TypeVar("Function", bound=Callable[..., Any])

BACKEND = "compiled"  # as the JSON line and `Result` report it
ZERO: Any = np.float32(0)
HALF: Any = np.float32(0.5)
ONE: Any = np.float32(1)
TWO: Any = np.float32(2)
# These let sums and roots vectorise. NaN and infinity keep their meaning.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

_loading = threading.RLock()
_listeners: list[Callable[[str], None]] = []


def compiled(function: Function) -> Function:
    """Compiles a loop on its first call, and keeps the code on disk. It runs without the GIL."""
    return cast(Function, _Lazy(function, from_python=None, nogil=True))


def in_place(function: Function) -> Function:
    """As `compiled`, for a loop that allocates and returns no array. Its views then cost nothing,
    where Numba would count references to each with atomic instructions.
    """
    return cast(Function, _Lazy(function, from_python=None, nogil=True, _nrt=False))


def helper(function: Function) -> Function:
    """Lets compiled loops call a function that allocates nothing. In Python it stays as it is."""
    return cast(Function, _Lazy(function, from_python=function, _nrt=False))


def formula(function: Function, on_arrays: Callable[..., Any] | None = None) -> Function:
    """A `helper` that loops apply to one sample at a time, and NumPy code to whole arrays.

    It is inlined, so that the loop vectorises. It chooses by `where`, `maximum` and `minimum`.
    """
    return cast(Function, _Lazy(function, on_arrays or function, _nrt=False, forceinline=True))


def read_only(array: Any, dtype: Any = None) -> Any:
    """A contiguous view, or copy, that cannot be written.

    Numba compiles a loop anew for each layout of its arrays, so inputs are brought to this one.
    """
    view = native(array, dtype).view()
    view.flags.writeable = False
    return view


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Within the block, `say` gets one line if any loop has to be compiled."""
    _listeners.append(say)
    try:
        yield
    finally:
        with suppress(ValueError):
            _listeners.remove(say)


class _Lazy:
    """Stands for a Numba function until that is needed."""

    def __init__(self, function: Any, from_python: Any, **options: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self._from_python = from_python
        self._options = options
        self._dispatcher = None

    def __reduce__(self) -> str:
        return str(self.function.__qualname__)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._from_python or self._loaded())(*arguments, **keywords)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one loop calls another."""
        return self._loaded()._numba_type_

    def _loaded(self) -> Any:
        with _loading:
            self._dispatcher = self._dispatcher or self._wrapped()
        return self._dispatcher

    def _wrapped(self) -> Any:
        import numba

        # Loops from one factory differ only in the functions that they close over. They need
        # names of their own, or their machine code would be mixed up on loading.
        function = _renamed(self.function, _variant(self.function), self.function.__closure__)
        jit: Any = numba.njit
        dispatcher = jit(
            function,
            error_model="numpy",
            fastmath=FAST_MATH,
            no_cpython_wrapper=bool(self._from_python),
            no_cfunc_wrapper=True,
            **self._options,
        )
        if not self._from_python:
            dispatcher._cache = _Store(function, self._options.get("_nrt", True))
        return dispatcher


class _Store:
    """Numba's cache on disk, with files of their own for each signature, processor and source.

    Numba's shared index can pair a signature with another's code when two processes write at once,
    and it does not notice that a helper in another file has changed. A cache that cannot be read
    or written only costs time.
    """

    def __init__(self, function: FunctionType, allocates: bool) -> None:
        self._function = function
        self._allocates = allocates

    def _files(self, signature: Any, codegen: Any) -> Any:
        from numba.core.caching import FunctionCache

        sources = sorted(map(_digest, _source_files(self._function, set())))
        key = hashlib.sha256(repr((signature, codegen.magic_tuple(), sources)).encode())
        # The name tells the variant, so Numba is spared pickling what the function closes over.
        closure = tuple(CellType(None) for _ in _closed_over(self._function))
        return FunctionCache(_renamed(self._function, key.hexdigest()[:16], closure))

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.runtime import rtsys

        advice = "later runs start at once"
        try:
            files = self._files(signature, context.codegen())
        except (OSError, RuntimeError):
            advice = "set NUMBA_CACHE_DIR to a writable folder to keep them"
        else:
            with suppress(Exception):  # unpickling a damaged file can raise anything
                # `load_overload` would first import the whole compiler, which takes 0.3 s.
                if self._allocates:
                    rtsys.initialize(context)
                if code := files._load_overload(signature, context):
                    return code
        while _listeners:
            _listeners.pop()(f"compiling loops for this processor; {advice}")
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError, RuntimeError):
            files = self._files(signature, code.codegen)
            files.flush()  # the index may be the damaged file
            files.save_overload(signature, code)


def _renamed(function: Any, suffix: str, closure: Any) -> FunctionType:
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, closure
    )
    copy.__qualname__ = f"{function.__qualname__}_{suffix}"
    return copy


def _closed_over(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _variant(function: Any) -> str:
    """A short code for the compiled functions that this one closes over, at any depth."""
    inner = [value.function for value in _closed_over(function) if isinstance(value, _Lazy)]
    names = [(f.__module__, f.__qualname__, _variant(f)) for f in inner]
    return hashlib.sha256(repr(names).encode()).hexdigest()[:8]


def _source_files(function: Any, visited: set[Any]) -> set[str]:
    """The files of a function and of every compiled one that it can reach."""
    visited.add(function)
    files = {inspect.getfile(function)}
    for value in (*function.__globals__.values(), *_closed_over(function)):
        if isinstance(value, _Lazy) and value.function not in visited:
            files |= _source_files(value.function, visited)
    return files


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen if condition else otherwise


def _maximum(value: Any, least: Any) -> Any:
    return least if value < least else value


def _minimum(value: Any, most: Any) -> Any:
    return most if value > most else value


where = formula(_where, np.where)
maximum = formula(_maximum, np.maximum)
minimum = formula(_minimum, np.minimum)


@formula
def clip(value: Any, low: Any, high: Any) -> Any:
    return minimum(maximum(value, low), high)
