"""Threaded code: each form of statement is compiled once, and a kernel is a table of calls."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import itertools
import os
import re

from . import native
from .lowering import Block

# A statement's form has a blank for each operand: R(7) = N(1) becomes R() = N().
_OPERAND = re.compile(r"(?<=\b[RN]\()(\d+)")
_BLANK = re.compile(r"(?<=\b[RN]\()(?=\))")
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
    # All lines at once: a pattern applied to each takes several times as long.
    pieces = _OPERAND.split("\n".join(line for block in blocks for line in block.lines))
    forms, operands = "".join(pieces[::2]).split("\n"), map(int, pieces[1::2])
    _load(set(forms) - _addresses.keys())
    table, code, remaining = [], [], iter(forms)
    for block in blocks:
        start = len(code)
        for form in itertools.islice(remaining, len(block.lines)):
            count = _operand_count(form)
            code += _addresses[form], count, *itertools.islice(operands, count)
        table += [start, len(code), block.instructions, block.float64]
    return table, code


@functools.cache
def _operand_count(form: str) -> int:
    return len(_BLANK.findall(form))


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
    operands = "".join(f"const u64 n{i} = operands[{i}];" for i in range(_operand_count(form)))
    numbers = itertools.count()
    statement = _BLANK.sub(lambda _: str(next(numbers)), form)
    return f"""
u32 {name}(Thread *warp, u64 *registers, u32 lanes, const u64 *operands) {{
    {operands}
    for (u32 rest = lanes; rest; rest &= rest - 1) {{
        const int lane = __builtin_ctz(rest);
        Thread *t = warp + lane;
        {statement}
    }}
    {"count_request();" if " = in_" in form else ""}
    return lanes;
}}"""
