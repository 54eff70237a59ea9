"""How hot loops are compiled, and when their cached code is out of date."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Turns a place into one that compiled code need not check for being negative.
unsigned = cast(Callable[[int], int], np.uint32)

_IMPORT = re.compile(r"^from ([\w.]+) import (\w+)", re.MULTILINE)
_ROOT = Path(__file__).parent.parent
_REORDER = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, in which NaN can mean missing and x / 0 does not raise."""
    return _cached(function)


def vector_kernel(function: Function) -> Function:
    """Compile so that sums may be reordered into vector instructions.

    Rounding then depends on the length of the arrays, so call it only on stretches that a schedule of
    ticks fixes, never on blocks as they happen to arrive. It is inlined, so that each caller always runs the
    same copy, whichever was compiled or loaded first.
    """
    return _cached(function, fastmath=_REORDER, forceinline=True)


def part(function: Function) -> Function:
    """Compile a part of a kernel: only compiled code may call it, and it may not allocate.

    With no wrapper for Python and no reference counts, it compiles in a fraction of the time and runs faster.
    """
    return _unwrapped(function, forceinline=False)


def inlined_part(function: Function) -> Function:
    """A `part` that is called so often that passing its arrays would cost more than its work."""
    return _unwrapped(function, forceinline=True)


def _plain(kind: Any) -> Any:
    return getattr(kind, "literal_type", kind)


def _unwrapped(function: Function, **options: Any) -> Function:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(error_model="numpy", **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Numba would compile it once more for each constant that it is called with.
        compiled.get_call_template = lambda types, named: resolve([_plain(t) for t in types], named)
    return cast(Function, compiled)


def awaits_caching(function: Any) -> bool:
    """Whether a kernel has a cache on disk, and nothing up to date in it."""
    file = getattr(getattr(function, "_cache", None), "_cache_file", None)
    return file is not None and not file._load_index()


def _cached(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if hasattr(compiled, "enable_caching"):
        try:
            compiled.enable_caching()
        except RuntimeError:  # no folder is writable, so every process compiles for itself
            return cast(Function, compiled)
        # Numba looks only at the kernel's own file, and would keep old code for what that file imports.
        compiled._cache._cache_file._source_stamp = _stamp(Path(function.__code__.co_filename))
    return cast(Function, compiled)


@cache
def _stamp(path: Path) -> str:
    """A digest of a module and of the project's modules that it draws on."""
    found, waiting = set(), [path]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _imports(module)
    return hashlib.blake2b(b"".join(map(_source, sorted(found))), digest_size=16).hexdigest()


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _imports(path: Path) -> list[Path]:
    """A name that a package itself offers may come from any of its modules."""
    found: list[Path] = []
    for home, name in _IMPORT.findall(_source(path).decode()):
        place = _ROOT.joinpath(*home.split("."))
        modules = [module for module in (place.with_suffix(".py"), place / f"{name}.py") if module.is_file()]
        found += modules or place.glob("*.py")
    return found


@kernel
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
