"""The inner packages have common names, which a user's own modules can hide."""

import sys
from importlib.util import find_spec
from pathlib import Path

INNER_PACKAGES = ("pipelines", "transforms", "state")


def check_inner_packages() -> None:
    home = Path(__file__).parents[1]
    for name in INNER_PACKAGES:
        found = _place_of(name)
        if found is not None and Path(found).resolve() != (home / name / "__init__.py").resolve():
            raise ImportError(
                f"Wavecrest needs its own package `{name}`, but `import {name}` finds {found}. "
                "Rename that, or move it into a package of yours: the top-level names `pipelines`, "
                "`transforms` and `state` are taken."
            )


def _place_of(name: str) -> str | None:
    module = sys.modules.get(name)
    spec = getattr(module, "__spec__", None) if module else find_spec(name)
    if spec is None:
        return repr(module) if module else None
    return spec.origin or next(iter(spec.submodule_search_locations or ()), name)
