"""Assembles a kernel's source: generated constants, then its file with the includes in place.

CuPy's disk cache is keyed by the source text, and would miss a change in an included file.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).parents[2]
# In a wheel, the kernels lie inside the package; in a checkout, beside it.
KERNELS = _PACKAGE / "_kernels" if (_PACKAGE / "_kernels").is_dir() else _PACKAGE.parent / "kernels"
_INCLUDE = re.compile(r'^#include "([\w.]+)"$', re.MULTILINE)


class Identifier(str):
    """A name from the kernels' own source, to be used as a macro."""


class Enumeration(tuple[str, ...]):
    """Our own names for 0, 1, 2 and so on."""


def assemble(file: str, constants: Mapping[str, Any], generated: str = "", finish: str = "") -> str:
    """The last two are the texts of generated.inc and finish.inc."""
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name.endswith(".inc"):
            return {"generated.inc": generated, "finish.inc": finish}[name]
        if name in seen:
            return ""
        seen.add(name)
        return _INCLUDE.sub(lambda include: expand(include[1]), _read(name))

    definitions = [_definition(name, value) for name, value in constants.items()]
    return "\n".join([expand("samples.cuh"), *definitions, expand(file)])


@functools.cache
def _read(name: str) -> str:
    return (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")


def _definition(name: str, value: Any) -> str:
    if isinstance(value, np.dtype):
        return _struct_definition(name, value) if value.names else f"using {name} = {value.name};"
    if isinstance(value, Enumeration):
        return f"enum {name} : int {{ {', '.join(value).upper()} }};"
    if isinstance(value, Identifier):
        return f"#define {name} {value}"
    if isinstance(value, np.ndarray):
        items = str(value.astype(np.uint32).tolist()).replace("[", "{").replace("]", "}")
        extents = "".join(f"[{extent}]" for extent in value.shape)
        return f"[[maybe_unused]] __device__ constexpr uint32 {name}{extents} = {items};"
    if isinstance(value, bool):
        return f"[[maybe_unused]] constexpr bool {name} = {str(value).lower()};"
    return (
        f"[[maybe_unused]] constexpr {'int' if abs(value) < 2**31 else 'int64'} {name} = {value:d};"
    )


def _struct_definition(name: str, dtype: np.dtype) -> str:
    """The C++ struct that has the layout of an aligned structured dtype."""
    members = []
    for field in dtype.names or ():
        extents = "".join(f"[{extent}]" for extent in dtype[field].shape)
        members.append(f"{dtype[field].base.name} {field}{extents};")
    return (
        f"struct {name} {{ {' '.join(members)} }};\n"
        f"static_assert(sizeof({name}) == {dtype.itemsize});"
    )
