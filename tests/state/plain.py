"""Compiled parts as plain Python, for tests that call them one tick at a time."""

from functools import cache
from types import CellType, FunctionType, ModuleType, SimpleNamespace


@cache
def plain(compiled):
    function = compiled.py_func
    names = function.__code__.co_names
    known = {
        name: _plain(function.__globals__[name], names) for name in names if name in function.__globals__
    }
    cells = tuple(CellType(_plain(cell.cell_contents, names)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, known, function.__name__, None, cells)


def _plain(value, names):
    if isinstance(value, ModuleType) and value.__name__.startswith("state."):
        return SimpleNamespace(
            **{name: _plain(getattr(value, name), ()) for name in names if hasattr(value, name)}
        )
    return plain(value) if hasattr(value, "py_func") else value
