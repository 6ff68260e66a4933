// What native.py calls. A function that can fail returns its error's text, or null.
#include "multiprocessor.h"

// Where a kernel finds these in its first constant bank.
constexpr int BLOCK_AT = 0, GRID_AT = 0xC, SHARED_WINDOW_AT = 0x18, LOCAL_WINDOW_AT = 0x20;
constexpr int STACK_AT = 0x28, PARAMETERS_AT = 0x160, PARAMETER_BYTES = 4096;

static Launch launch;

static const char *error_of(auto action) {
    static string message;
    try {
        action();
        return nullptr;
    } catch (const std::exception &error) {
        return (message = error.what()).c_str();
    }
}

// `shape` is the grid, the block and the shared bytes. `extents` has each array's start and bytes.
extern "C" const char *prepare(const char *listing, const u32 *shape, const u8 *parameters,
                               const u8 *literals, int literal_bytes, const u64 *extents,
                               int arrays) {
    return error_of([&] {
        launch = {};
        std::stringstream lines(listing);
        for (string line; getline(lines, line);) launch.code.emplace_back(line);
        std::copy_n(shape, 3, launch.grid);
        std::copy_n(shape + 3, 3, launch.block);
        launch.shared_bytes = shape[6];
        for (int i = 0; i < arrays; i++)
            launch.arrays.push_back({extents[2 * i], extents[2 * i + 1]});

        launch.constant_banks[0].resize(PARAMETERS_AT + PARAMETER_BYTES + 16);
        u8 *bank = launch.constant_banks[0].data();
        memcpy(bank + BLOCK_AT, launch.block, sizeof launch.block);
        memcpy(bank + GRID_AT, launch.grid, sizeof launch.grid);
        memcpy(bank + SHARED_WINDOW_AT, &SHARED_WINDOW, sizeof SHARED_WINDOW);
        memcpy(bank + LOCAL_WINDOW_AT, &LOCAL_WINDOW, sizeof LOCAL_WINDOW);
        memcpy(bank + STACK_AT, &LOCAL_BYTES, sizeof LOCAL_BYTES);
        memcpy(bank + PARAMETERS_AT, parameters, PARAMETER_BYTES);
        launch.constant_banks[2].assign(literals, literals + literal_bytes);
    });
}

// Runs every block, without timing.
extern "C" const char *execute() {
    return error_of([] {
        vector<Warp> warps(launch.warps());
        Block block;
        for (Warp &warp : warps) block.warps.push_back(&warp);
        for (u64 number = 0; number < launch.blocks(); number++) {
            block.start(launch, number);
            do {
                for (Warp &warp : warps)
                    while (warp.active) step(warp);
            } while (block.pass_barrier());
        }
    });
}

extern "C" const char *simulate(const Machine *machine, const u64 *blocks, int count,
                                Counts *counts, Usage *profile) {
    return error_of(
        [&] { Multiprocessor(launch, *machine, *counts, profile).run({blocks, size_t(count)}); });
}

// The whole size of the arrays that the blocks so far have written to, or read from.
extern "C" u64 bytes_touched(bool by_writing) {
    u64 total = 0;
    for (const Array &array : launch.arrays)
        if (by_writing ? array.is_written : array.is_read) total += array.bytes;
    return total;
}
