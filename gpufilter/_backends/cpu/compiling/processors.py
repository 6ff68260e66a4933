"""The processor that kernels are compiled for."""

from __future__ import annotations

import functools
from typing import NamedTuple

import llvmlite.binding as llvm


class Processor(NamedTuple):
    """In LLVM's terms."""

    triple: str
    name: str
    features: str  # such as "+avx2,-avx512bw"

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def vector_bytes(self) -> int:
        return 64 if self.has("avx512bw") else 32 if self.has("avx2") else 16

    @property
    def vector_registers(self) -> int:
        return 32 if self.vector_bytes == 64 or self.has("neon") else 16

    @property
    def arithmetic_bytes(self) -> int:
        """What a unit takes in one cycle. A Zen 4 works on half a vector at a time."""
        return min(self.vector_bytes, 32) if self.name == "znver4" else self.vector_bytes

    @property
    def logic_relieves_extremes(self) -> bool:
        """Whether a maximum is best formed as a ^ b ^ minimum, one instruction with AVX-512.

        Intel runs that on a port where min and max cannot. AMD runs them on all its ports, so the
        maximum would only wait for the minimum: medians took a fifth longer on a Zen 5.
        """
        return self.vector_bytes == 64 and not self.name.startswith("znver")

    @property
    def converts_halves(self) -> bool:
        """Others would call a function for float16, which a kernel cannot reach."""
        return self.has("f16c") or self.triple.startswith(("aarch64", "arm64"))

    @property
    def streaming_pays(self) -> bool:
        """Stores past the cache were faster on AMD's Zen, and up to twice as slow on Skylake."""
        return self.name.startswith("znver")


@functools.cache
def host() -> Processor:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
