"""`gpufilter list`."""

from __future__ import annotations

from .._filters.catalogue import CATALOGUE
from .._folders.specs import SET_BY_THE_RUN, spelled_value
from .._plan.call import DEFAULTS


def show_catalogue() -> int:
    for name, entry in sorted(CATALOGUE.items()):
        own = (
            f"{key} (required)"
            if key in entry.example
            else f"{key}={spelled_value(parameter.default)}"
            for key, parameter in entry.arguments.items()
            if key not in DEFAULTS or parameter.default != DEFAULTS[key]
        )
        print(f"{name}  {', '.join(own)}".rstrip(), f"    {entry.summary}", sep="\n")
    common = (f"{key}={value}" for key, value in DEFAULTS.items() if key not in SET_BY_THE_RUN)
    print(f"\nCommon arguments: {', '.join(common)}")
    print("Write -f mean:size=3x9,mode=nearest.")
    print("An array is 1x2x1/2x4x2/1x2x1, or the name of a .npy file.")
    return 0
