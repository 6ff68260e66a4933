"""Threaded code: each form of statement is compiled once, and a kernel is a table of calls."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import re

from . import native
from .lowering import Block

_OPERAND = re.compile(r"\b([RN])\((\d+)\)")
_PRELUDE = """
#include "machine.h"
#define R(i) registers[32 * n##i + lane]
#define N(i) n##i
#define BRANCH(target) { t->pc = (target); lanes &= ~(1u << lane); continue; }
"""
_addresses: dict[str, int] = {}


@functools.cache
def machine() -> ctypes.CDLL:
    """The scheduler and the memory checks, which the operations link against when they load."""
    source = '#include "memory.c"\n#include "scheduler.c"'
    library = native.build(source, "-O2", "-Wl,-Bsymbolic")
    return ctypes.CDLL(library._name, ctypes.RTLD_GLOBAL)


def assemble(blocks: list[Block]) -> tuple[list[int], list[int]]:
    """The words of machine.h's `Block` table, and of the code that it points into."""
    steps = [[_split(line) for line in block.lines] for block in blocks]
    _load({form for block in steps for form, _ in block} - _addresses.keys())
    table, code = [], []
    for block, own in zip(blocks, steps, strict=True):
        start = len(code)
        for form, operands in own:
            code += [_addresses[form], len(operands), *operands]
        table += [start, len(code), block.instructions, block.float64]
    return table, code


def _split(line: str) -> tuple[str, list[int]]:
    """A statement's form, in which the operands are numbered from zero, and their values."""
    pieces = _OPERAND.split(line)
    return _form((*pieces[::3], *pieces[1::3])), list(map(int, pieces[2::3]))


@functools.cache
def _form(pieces: tuple[str, ...]) -> str:
    count = len(pieces) // 2
    operands = (f"{kind}({i})" for i, kind in enumerate(pieces[count + 1 :]))
    return "".join(map(str.__add__, pieces[:count], operands)) + pieces[count]


def _load(forms: set[str]) -> None:
    """Each form's name in the cache is a link to the library that holds it."""
    machine()
    names = {
        f: "op" + hashlib.sha1((f + _PRELUDE + native.DIGEST).encode()).hexdigest() for f in forms
    }
    if missing := [form for form, name in names.items() if not (native.CACHE / name).exists()]:
        library = native.build(_PRELUDE + "".join(_function(names[f], f) for f in missing), "-O1")
        for form in missing:
            partial = native.CACHE / f"{names[form]}.{os.getpid()}"
            partial.symlink_to(library._name)
            partial.replace(native.CACHE / names[form])
    for form, name in names.items():
        library = ctypes.CDLL(str((native.CACHE / name).resolve()))
        _addresses[form] = native.address_of(getattr(library, name))


def _function(name: str, form: str) -> str:
    operands = "".join(f"const u64 n{i} = operands[{i}];" for _, i in _OPERAND.findall(form))
    return f"""
u32 {name}(Thread *warp, u64 *registers, u32 lanes, const u64 *operands) {{
    {operands}
    for (u32 rest = lanes; rest; rest &= rest - 1) {{
        const int lane = __builtin_ctz(rest);
        Thread *t = warp + lane;
        {form}
    }}
    {"count_request();" if " = in_" in form else ""}
    return lanes;
}}"""
