// Deals each image's interleaved channels out to planes, or back.
//
// A block moves all channels of some pixels. Its writes are contiguous; the L1 gathers its reads.
//
// The launcher defines:
//   Sample           an unsigned type of the samples' size
//   CHANNELS         of an image
//   TO_PLANES        the direction
//   THREADS, PIXELS  of a block

extern "C" __global__ void __launch_bounds__(THREADS)
    move_channels(const Sample *__restrict__ source, Sample *__restrict__ result,
                  const int64 image_pixels, const uint32 image_blocks) {
    constexpr int OWN = PIXELS * CHANNELS / THREADS;
    const uint32 image = blockIdx.x / image_blocks;
    const int64 first = int64(blockIdx.x - image * image_blocks) * PIXELS;
    const int64 start = image * image_pixels * CHANNELS;
    const int pixels = min(image_pixels - first, int64(PIXELS));
    // Calls move(i, from, to) for the thread's samples.
    const auto each = [&](auto move) {
        unrolled<OWN>([&](int i) {
            const uint32 nth = i * THREADS + threadIdx.x % THREADS;
            const int pixel = TO_PLANES ? nth % PIXELS : nth / CHANNELS;
            const int channel = TO_PLANES ? i * THREADS / PIXELS : nth % CHANNELS;
            const int64 mixed = start + first * CHANNELS + (pixel * CHANNELS + channel);
            const int64 planar = start + first + channel * image_pixels + pixel;
            if (pixel < pixels) move(i, TO_PLANES ? mixed : planar, TO_PLANES ? planar : mixed);
        });
    };
    Sample samples[OWN];
    each([&](int i, int64 from, int64) { samples[i] = source[from]; });
    each([&](int i, int64, int64 to) { result[to] = samples[i]; });
}
