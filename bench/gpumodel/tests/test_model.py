"""The model, on kernels whose results and costs follow from their source."""

import numpy as np
import pytest

import gpumodel
from gpumodel import estimates
from gpumodel.devices import AMPERE, CONSUMER_AMPERE, TURING


def kernel(cp, body):
    return cp.RawKernel(
        'extern "C" __global__ void test(int *data, int n) {'
        f"const int thread = blockIdx.x * blockDim.x + threadIdx.x; {body} }}",
        "test",
    )


def estimate(cp, body, blocks, threads, n=0, data=None):
    data = cp.zeros(blocks * threads, np.int32) if data is None else data
    with gpumodel.modelling() as launches:
        kernel(cp, body)((blocks,), (threads,), (data, np.int32(n)))
    return launches[0]


def test_divergent_loops_shuffles_and_barriers(cp):
    body = """__shared__ int totals[64];
        int total = 0;
        for (int i = 0; i < data[thread]; i++) total += i % 3 ? i * n : -i;
        totals[thread] = __shfl_xor_sync(~0u, total, 5);
        if (__syncthreads_or(total == 0)) data[thread] = totals[63 - thread];"""
    counts = np.arange(64, dtype=np.int32) * 7 % 23
    totals = np.array([sum(i * 9 if i % 3 else -i for i in range(count)) for count in counts])
    data = cp.asarray(counts)
    kernel(cp, body)((1,), (64,), (data, np.int32(9)))
    np.testing.assert_array_equal(data.get(), totals[np.arange(64) ^ 5][::-1])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("data[thread + 64] = 1;", "out of bounds"),
        ("*(int *)((char *)data + n) = 1;", "misaligned"),
        ("data[thread] = __match_any_sync(~0u, data[thread]);", "unknown instruction.*MATCH"),
    ],
)
def test_faults_are_errors(cp, body, message):
    with pytest.raises(cp.cuda.runtime.CUDARuntimeError, match=message):
        kernel(cp, body)((1,), (32,), (cp.zeros(32, np.int32), np.int32(2)))
        cp.cuda.runtime.deviceSynchronize()


def test_a_copy_runs_at_the_speed_of_the_dram(cp, device):
    count = 2**20
    body = "int4 &own = ((int4 *)data)[thread]; own = {own.y, own.z, own.w, own.x};"
    found = estimate(cp, body, count // 256, 256, data=cp.empty(4 * count, np.int32))
    assert max(found.bounds, key=found.bounds.get) == "DRAM"
    assert found.counts.l2_reads == found.counts.l2_writes == pytest.approx(count / 2)
    assert found.seconds == pytest.approx(32 * count / device.copy_gigabytes / 1e9, rel=0.1)


@pytest.mark.parametrize(("stride", "ways"), [(0, 1), (1, 1), (2, 2), (3, 1), (8, 8), (32, 32)])
def test_bank_conflicts(cp, stride, ways):
    body = "__shared__ volatile int words[1024]; data[thread] = words[threadIdx.x * n];"
    counts = estimate(cp, body, 1, 32, stride).counts
    assert (counts.shared_wavefronts, counts.least_shared_wavefronts) == (ways, 1)


@pytest.mark.parametrize(
    ("operations", "cycles"),
    [
        (("min.s32 %0, %0, %1", "max.s32 %0, %0, %1"), 4),  # one pipe
        (("min.s32 %0, %0, %1", "mul.lo.s32 %0, %0, %1"), 2),  # two
        (("popc.b32 %0, %1", "clz.b32 %0, %1"), 16),  # a slow one
    ],
)
def test_a_pipes_throughput(cp, device, operations, cycles):
    steps = "".join(
        f'asm volatile("{operations[i % 2]};" : "+r"(v[{i % 16}]) : "r"(v[{(i + 5) % 16}]));'
        for i in range(256)
    )
    body = f"""int v[16];
        for (int i = 0; i < 16; i++) v[i] = data[thread] + i * n;
        _Pragma("unroll 1") for (int i = 0; i < n; i++) {{ {steps} }}
        for (int i = 0; i < 16; i++) data[thread] ^= v[i];"""
    rounds, warps_a_scheduler = 40, 4
    found = estimate(cp, body, 1, 128 * warps_a_scheduler, rounds)
    expected = cycles * 128 * rounds * warps_a_scheduler
    assert found.seconds * device.gigahertz * 1e9 == pytest.approx(expected, rel=0.1)


def test_dependent_reads_wait_for_the_dram(cp, device):
    hops = 200
    data = cp.asarray((np.arange(64 * hops, dtype=np.int32) + 64) % (64 * hops))
    body = "int at = 0; for (int i = 0; i < n; i++) at = data[at]; data[1] = at;"
    found = estimate(cp, body, 1, 1, hops, data)
    latency = found.seconds * device.gigahertz * 1e9 / hops
    assert device.dram_latency < latency < 1.1 * device.dram_latency


@pytest.mark.parametrize(
    ("architecture", "registers", "warps", "shared", "blocks"),
    [
        (AMPERE, 32, 8, 0, 8),
        (AMPERE, 65, 4, 0, 7),
        (AMPERE, 32, 1, 0, 32),
        (CONSUMER_AMPERE, 32, 4, 16384, 5),
        (TURING, 32, 4, 16384, 4),
    ],
)
def test_occupancy(architecture, registers, warps, shared, blocks):
    assert estimates.resident_blocks(architecture, registers, warps, shared) == blocks
