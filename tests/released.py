"""Describes the public interface. `python tests/released.py` prints it, for `released.json`."""

import inspect
import json

import gpufilter as gf
from gpufilter._cli.commands import gpufilter as command_line


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [f"{p.kind.name} {p.name}={p.default!r}".removesuffix(f"={p.empty!r}") for p in listed]


def interface():
    found = {}
    for module in gf, gf.ndimage, gf.noise, gf.metrics:
        for name in module.__all__:
            value = getattr(module, name)
            has_parameters = inspect.isfunction(value) or value is gf.Chain
            found[f"{module.__name__}.{name}"] = parameters(value) if has_parameters else []
    for method in "__call__", "halo":
        found[f"gpufilter.Chain.{method}"] = parameters(getattr(gf.Chain, method))
    for name, command in command_line.commands.items():
        found[f"gpufilter {name}"] = [
            f"FLAG {flag} {choice}".strip()
            for option in command.params
            for flag in option.opts
            for choice in ("", *getattr(getattr(option.type, "item", option.type), "choices", ()))
        ]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
