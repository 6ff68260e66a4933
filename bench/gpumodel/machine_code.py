"""Compiles CUDA source for a real GPU, and disassembles it."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from cudasim.native import CACHE
from elftools.elf.elffile import ELFFile

INSTRUCTION_BYTES = 16
_LABEL_OR_INSTRUCTION = re.compile(
    r"^(?P<label>\S+):$|^\s+/\*[0-9a-f]+\*/\s+(?P<text>.*?)\s*;\s+/\*.*\n\s+/\* (?P<high>0x\w+)",
    re.MULTILINE,
)
_CONTROL_SHIFT, _CONTROL_MASK = 41, 0x1FFFF  # within an instruction's second word


class MachineCode(NamedTuple):
    lines: list[str]  # as instruction.h reads them
    registers: int
    static_shared_bytes: int
    literals: bytes  # the constant bank that ptxas fills

    @property
    def bytes(self) -> int:
        return INSTRUCTION_BYTES * len(self.lines)

    @property
    def opcodes(self) -> list[str]:
        return [line.split()[2] for line in self.lines]


def compiled(source: str, options: tuple[str, ...], architecture: int) -> tuple[str, str]:
    """A key for `machine_code`, and the PTX."""
    from cupy_backends.cuda.libs import nvrtc

    options = (*options, "--device-as-default-execution-space", f"-arch=sm_{architecture}")
    key = hashlib.sha1(repr((source, options, nvrtc.getVersion())).encode()).hexdigest()
    if not _path(key, "cubin").exists():
        program = nvrtc.createProgram(source, "kernel.cu", (), ())
        try:
            nvrtc.compileProgram(program, options)
            _keep(_path(key, "ptx"), nvrtc.getPTX(program))
            _keep(_path(key, "cubin"), nvrtc.getCUBIN(program) + b"\0")  # CuPy drops the last byte
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        finally:
            nvrtc.destroyProgram(program)
    return key, _path(key, "ptx").read_text()


@functools.cache
def machine_code(key: str, kernel: str) -> MachineCode:
    cubin, listing = _path(key, "cubin"), _path(key, "sass")
    if not listing.exists():
        _keep(listing, subprocess.check_output([_disassembler(), "-c", "-hex", cubin]))
    text = listing.read_text().split(f".section\t.text.{kernel},")[1].split("\t.section\t")[0]
    with cubin.open("rb") as file:
        sections = ELFFile(file)
        shared = sections.get_section_by_name(f".nv.shared.{kernel}")
        literals = sections.get_section_by_name(f".nv.constant2.{kernel}")
        return MachineCode(
            _lines(text),
            int(re.findall(r"SHI_REGISTERS=(\d+)", text)[0]),
            shared.data_size if shared else 0,
            literals.data() if literals else b"",
        )


def _lines(text: str) -> list[str]:
    addresses, lines = {}, []
    for found in _LABEL_OR_INSTRUCTION.finditer(text):
        if found["label"]:
            addresses[found["label"]] = INSTRUCTION_BYTES * len(lines)
            continue
        control = int(found["high"], 16) >> _CONTROL_SHIFT & _CONTROL_MASK
        words = found["text"].replace(",", " ").replace(".reuse", "")
        lines.append(f"{control} {words[1:] if words.startswith('@') else f'PT {words}'}")
    return [
        re.sub(r"`\((.*?)\)", lambda label: hex(addresses.get(label[1], 0)), line) for line in lines
    ]


def _disassembler() -> Path:
    files = importlib.metadata.files("nvidia-cuda-nvdisasm") or []
    return next(Path(file.locate()) for file in files if file.name == "nvdisasm")


def _path(key: str, suffix: str) -> Path:
    return CACHE / f"{key}.{suffix}"


def _keep(path: Path, content: bytes) -> None:
    """Other processes may be reading the cache."""
    partial = path.with_name(f"{path.name}.{os.getpid()}")
    partial.write_bytes(content)
    partial.replace(path)
