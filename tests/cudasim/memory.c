/* Checks every access to memory, and counts the traffic. */
#include "machine.h"

typedef struct {
    u64 time;
    u32 thread;
} Touch;
typedef struct {
    Touch write, reads[2], atomics[2]; /* the last two of different threads */
} History;
/* The blocks that touched a byte of global memory in each way: 0 for none, or one's number + 1. */
typedef u32 Visitors[3];
enum { SEVERAL = UINT32_MAX };

_Alignas(256) u8 shared[MAX_SHARED];
u64 now, barrier_time, warp_barrier_time[32];
static History *history;    /* per byte of shared memory */
static Visitors **visitors; /* per extent and byte */
static u8 **sectors_seen;   /* per extent and sector: 1 read, 2 written */
static struct {
    u32 count[2], size;
    u64 address[2][32];
} request; /* [0] global, [1] shared */

void begin_checks(void) {
    sectors_seen = calloc(L->extent_count + 1, sizeof(u8 *));
    visitors = calloc(L->extent_count + 1, sizeof(Visitors *));
    history = calloc(L->shared_bytes + 1, sizeof(History));
    request.count[0] = request.count[1] = 0;
}

void end_checks(void) {
    for (u32 i = 0; i < L->extent_count; i++) free(sectors_seen[i]), free(visitors[i]);
    free(visitors);
    free(sectors_seen);
    free(history);
}

static void note(int is_shared, u64 address, u32 size) {
    request.size = size;
    request.address[is_shared][request.count[is_shared]++] = address;
}

/* Reads go with reads, and atomics with atomics. All else must be ordered. */
static int conflict(int how, int earlier) { return how == WRITE || how != earlier; }

/* Nothing orders the blocks of one launch. */
static void check_between_blocks(const Thread *t, u32 extent, u64 offset, u32 size, int how) {
    u32 block = 1 + block_index[0] + L->grid[0] * (block_index[1] + L->grid[1] * block_index[2]);
    if (!visitors[extent]) visitors[extent] = calloc(L->extents[extent].size, sizeof(Visitors));
    for (Visitors *v = visitors[extent] + offset; v < visitors[extent] + offset + size; v++) {
        for (int earlier = READ; earlier <= ATOMIC; earlier++)
            if ((*v)[earlier] && (*v)[earlier] != block && conflict(how, earlier))
                fault(t, "global-memory race: two blocks touch byte", offset);
        (*v)[how] = !(*v)[how] || (*v)[how] == block ? block : SEVERAL;
    }
}

void *in_global(Thread *t, u64 address, u32 size, int how) {
    u32 low = 0, high = L->extent_count;
    while (high - low > 1) {
        u32 middle = (low + high) / 2;
        if (L->extents[middle].start <= address) low = middle;
        else high = middle;
    }
    const Extent *extent = &L->extents[low];
    u64 offset = address - extent->start;
    if (!L->extent_count || offset >= extent->size || offset + size > extent->size)
        fault(t, "global access outside this device's arrays, at offset from the nearest", offset);
    if (address % size) fault(t, "misaligned global access of size", size);
    if (!sectors_seen[low]) sectors_seen[low] = calloc(extent->size / SECTOR + 1, 1);
    u8 *seen = &sectors_seen[low][offset / SECTOR];
    if (how == READ ? !*seen : !(*seen & 2)) L->dram_bytes += SECTOR;
    *seen |= how == READ ? 1 : 2;
    if (L->check_races) check_between_blocks(t, low, offset, size, how);
    note(0, address, size);
    return (void *)address;
}

static int unordered(const Touch *earlier, const Thread *t) {
    u32 warp = t->index / 32;
    return earlier->time > barrier_time && earlier->thread != t->index &&
           (earlier->thread / 32 != warp || earlier->time > warp_barrier_time[warp]);
}

void *in_shared(Thread *t, u64 address, u32 size, int how) {
    u64 offset = (u32)address;
    if (offset + size > L->shared_bytes)
        fault(t, "shared access out of bounds, at byte", (s32)offset);
    if (offset % size) fault(t, "misaligned shared access of size", size);
    Touch touch = {++now, t->index};
    for (History *h = history + offset; h < history + offset + size; h++) {
        int races = unordered(&h->write, t);
        for (int i = 0; i < 2; i++) {
            races |= conflict(how, READ) && unordered(&h->reads[i], t);
            races |= conflict(how, ATOMIC) && unordered(&h->atomics[i], t);
        }
        if (races && L->check_races)
            fault(t, "shared-memory race: no barrier orders two threads at byte", offset);
        Touch *latest = how == READ ? h->reads : h->atomics;
        if (how == WRITE) h->write = touch;
        else if (latest[0].thread == t->index) latest[0] = touch;
        else latest[1] = latest[0], latest[0] = touch;
    }
    note(1, offset, size);
    return shared + offset;
}

void *in_local(Thread *t, u64 address, u32 size, int how) {
    u64 offset = address - (u64)t->local;
    if (offset > L->local_bytes || offset + size > L->local_bytes)
        fault(t, "local array access out of bounds, at byte", offset);
    L->local_accesses++;
    return (void *)address;
}

void *in_const(Thread *t, u64 address, u32 size, int how) { return (void *)address; }

void *in_generic(Thread *t, u64 address, u32 size, int how) {
    if (address - (u64)shared < MAX_SHARED) return in_shared(t, address - (u64)shared, size, how);
    if (address - (u64)t->local < L->local_bytes + 16) return in_local(t, address, size, how);
    if (address - (u64)L->params < 4096) return (void *)address;
    return in_global(t, address, size, how);
}

/* Collects the distinct `unit`-byte pieces that a request touches. */
static u32 distinct(int is_shared, u32 unit, u64 *pieces) {
    u32 found = 0;
    for (u32 lane = 0; lane < request.count[is_shared]; lane++) {
        u64 address = request.address[is_shared][lane];
        for (u64 piece = address / unit; piece <= (address + request.size - 1) / unit; piece++) {
            u32 i = found;
            while (i && pieces[i - 1] != piece) i--;
            if (!i) pieces[found++] = piece;
        }
    }
    return found;
}

void count_request(void) {
    u64 pieces[32 * 8];
    u32 per_bank[BANKS] = {0}, worst = 0;
    L->sectors += distinct(0, SECTOR, pieces);
    for (u32 i = distinct(1, 4, pieces); i--;)
        if (++per_bank[pieces[i] % BANKS] > worst) worst++;
    L->shared_wavefronts += worst;
    request.count[0] = request.count[1] = 0;
}
