/* Runs a launch block by block and warp by warp, with its barriers and warp operations. */
#include <setjmp.h>
#include <stdio.h>
#include <string.h>
#include "machine.h"

Launch *L;
u32 block_index[3], active_lanes;
static jmp_buf on_fault;

void fault(const Thread *t, const char *what, s64 detail) {
    snprintf(L->fault, sizeof L->fault, "%s (%lld) in block (%u, %u, %u), thread (%u, %u, %u)",
             what, (long long)detail, block_index[0], block_index[1], block_index[2], t->tid[0],
             t->tid[1], t->tid[2]);
    longjmp(on_fault, 1);
}

static u64 shuffle(const Thread *warp, int lane, u32 present, u64 *in_range) {
    const Thread *t = &warp[lane];
    int b = t->x[1] & 31, segment = t->x[2] >> 8 & 31;
    int limit = (lane & segment) | (t->x[2] & 31 & ~segment);
    int source = t->wait == SHFL_UP     ? lane - b
                 : t->wait == SHFL_DOWN ? lane + b
                 : t->wait == SHFL_BFLY ? lane ^ b
                                        : (lane & segment) | (b & ~segment);
    *in_range = t->wait == SHFL_UP ? source >= limit : source <= limit;
    if (!*in_range) source = lane;
    return present >> source & 1 ? warp[source].x[0] : POISON * 0x01010101u;
}

static u64 reduce(const Thread *warp, int lane, u32 present) {
    int op = warp[lane].wait;
    s64 own = warp[lane].x[0];
    s64 total = op == VOTE_ALL || op == REDUX_MIN || op == REDUX_MAX || op == REDUX_AND ? own : 0;
    for (int i = 0; i < 32; i++) {
        if (!(present >> i & 1)) continue;
        s64 value = warp[i].x[0];
        switch (op) {
        case VOTE_BALLOT: total |= value << i; break;
        case MATCH_ANY: total |= (s64)(value == own) << i; break;
        case VOTE_ALL:
        case REDUX_AND: total &= value; break;
        case VOTE_ANY:
        case REDUX_OR: total |= value; break;
        case REDUX_XOR: total ^= value; break;
        case REDUX_ADD: total += value; break;
        case REDUX_MIN: total = value < total ? value : total; break;
        case REDUX_MAX: total = value > total ? value : total; break;
        }
    }
    return total;
}

/* Completes the warp-level operation at which `lane` waits, once its whole mask has arrived. */
static void meet(Thread *warp, int lanes, int lane) {
    u32 present = 0;
    int op = warp[lane].wait;
    u64 results[32][2] = {{0}};
    if (!(warp[lane].mask >> lane & 1)) fault(&warp[lane], "lane missing from its own mask", lane);
    for (int i = 0; i < lanes; i++) {
        if (!(warp[lane].mask >> i & 1) || warp[i].pc == EXITED) continue;
        if (warp[i].wait != op) return;
        present |= 1u << i;
    }
    for (int i = 0; i < lanes; i++)
        if (present >> i & 1 && op != WARP_BARRIER)
            results[i][0] = op <= SHFL_IDX ? shuffle(warp, i, present, &results[i][1])
                                           : reduce(warp, i, present);
    for (int i = 0; i < lanes; i++)
        if (present >> i & 1)
            memcpy(warp[i].x, results[i], sizeof results[i]), warp[i].wait = RUNNING;
    if (op == WARP_BARRIER) warp_barrier_time[warp->index / 32] = now;
}

/* Runs a warp until all its lanes wait or have exited. Diverged lanes take turns, earliest code
 * first, so that they reconverge where hardware usually does. */
static u64 run_warp(Thread *warp, int lanes, u64 *registers) {
    for (u64 issued = 0;;) {
        int pc = INT32_MAX;
        for (int i = 0; i < lanes; i++) {
            if (warp[i].wait || warp[i].pc == EXITED || warp[i].pc > pc) continue;
            if (warp[i].pc < pc) pc = warp[i].pc, active_lanes = 0;
            active_lanes |= 1u << i;
        }
        if (pc == INT32_MAX) {
            int woken = 0;
            for (int i = 0; i < lanes; i++)
                if (warp[i].wait >= WARP_BARRIER) meet(warp, lanes, i), woken |= !warp[i].wait;
            if (!woken) return issued;
            continue;
        }
        const Block *block = &L->blocks[pc];
        u32 running = active_lanes;
        for (const u64 *step = L->code + block->code_start; step < L->code + block->code_end;
             step += 2 + step[1])
            running = ((Operation *)step[0])(warp, registers, running, step + 2);
        for (; running; running &= running - 1) warp[__builtin_ctz(running)].pc = pc + 1;
        issued += block->instructions;
        L->float64 += block->float64;
        int first = __builtin_ctz(active_lanes);
        if (warp[first].wait >= WARP_BARRIER) meet(warp, lanes, first);
        if (issued > 1000000000) fault(warp, "a warp does not finish; instructions", issued);
    }
}

/* Releases the block's barrier; returns 0 once every thread has exited. */
static int release_barrier(Thread *threads, u32 count) {
    u32 waiting = 0, set = 0;
    int pc = EXITED;
    for (Thread *t = threads; t < threads + count; t++) {
        if (t->pc == EXITED) continue;
        if (t->wait >= WARP_BARRIER)
            fault(t, "deadlock: lanes of a warp mask never arrive", t->mask);
        if (waiting++ && t->pc != pc) fault(t, "threads wait at different barriers", t->pc);
        pc = t->pc, set += t->x[0] & 1;
    }
    for (Thread *t = threads; t < threads + count; t++) {
        t->x[0] = t->wait == BARRIER_AND ? set == waiting : t->wait == BARRIER_OR ? set > 0 : set;
        t->wait = RUNNING;
    }
    barrier_time = now;
    return waiting;
}

static void run_block(Thread *threads, u32 count, u64 *registers) {
    u64 issued[32] = {0};
    memset(shared, POISON, L->shared_bytes);
    for (u32 i = 0; i < count; i++) {
        Thread *t = &threads[i];
        memset(t->local, POISON, L->local_bytes);
        t->index = i, t->pc = 0, t->wait = RUNNING;
        t->tid[0] = i % L->block[0];
        t->tid[1] = i / L->block[0] % L->block[1];
        t->tid[2] = i / L->block[0] / L->block[1];
    }
    barrier_time = now;
    do
        for (u32 first = 0; first < count; first += 32)
            issued[first / 32] += run_warp(threads + first, count - first < 32 ? count - first : 32,
                                           registers + (u64)first * L->registers);
    while (release_barrier(threads, count));
    for (u32 warp = 0; warp * 32 < count; warp++, L->warps++) {
        L->instructions += issued[warp];
        if (issued[warp] > L->longest_warp) L->longest_warp = issued[warp];
    }
}

void launch(Launch *description) {
    L = description;
    u32 count = L->block[0] * L->block[1] * L->block[2],
        local_pitch = (L->local_bytes + 31) / 16 * 16;
    Thread *threads = calloc(count, sizeof(Thread));
    u64 *registers = calloc((u64)(count + 31) / 32 * 32 * L->registers, sizeof(u64));
    u8 *locals = calloc(count, local_pitch);
    for (u32 i = 0; i < count; i++) threads[i].local = locals + (u64)i * local_pitch;
    begin_checks();
    if (!setjmp(on_fault))
        for (block_index[2] = 0; block_index[2] < L->grid[2]; block_index[2]++)
            for (block_index[1] = 0; block_index[1] < L->grid[1]; block_index[1]++)
                for (block_index[0] = 0; block_index[0] < L->grid[0]; block_index[0]++)
                    run_block(threads, count, registers);
    end_checks();
    free(locals);
    free(registers);
    free(threads);
}
