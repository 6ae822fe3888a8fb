// Sums in float64, in a fixed order and without atomics, so that a run repeats bit for bit.
// A kernel leaves one partial result for each quantity and block; finish_totals then reduces those.

constexpr int WARP = 32;
constexpr int NO_LEAST = -1;

INLINE double combined(double a, double b, bool least) { return least ? fmin(a, b) : a + b; }

// Writes partials (COUNT, blocks). Quantity number `least` is a minimum. Every thread of the block must call this.
template <int COUNT>
INLINE void reduce_block(const double (&values)[COUNT], int least, double* partials) {
    __shared__ double shared[COUNT][BLOCK];
    const int thread = threadIdx.x;
#pragma unroll
    for (int quantity = 0; quantity < COUNT; ++quantity) shared[quantity][thread] = values[quantity];
    __syncthreads();
    if (thread < COUNT * WARP) {  // a warp for each quantity
        const int quantity = thread / WARP, lane = thread % WARP;
        double total = shared[quantity][lane];
        for (int other = lane + WARP; other < BLOCK; other += WARP)
            total = combined(total, shared[quantity][other], quantity == least);
        shared[quantity][lane] = total;
    }
    __syncthreads();
    if (thread < COUNT) {
        double total = shared[thread][0];
        for (int lane = 1; lane < WARP; ++lane) total = combined(total, shared[thread][lane], thread == least);
        partials[thread * gridDim.x + blockIdx.x] = total;
    }
}

// One block for each quantity.
KERNEL finish_totals(const double* partials, int blocks, int least, double* totals) {
    const bool is_least = int(blockIdx.x) == least;
    double total[1] = {is_least ? NO_JACOBIAN : 0.0};
    for (int block = threadIdx.x; block < blocks; block += BLOCK)
        total[0] = combined(total[0], partials[blockIdx.x * blocks + block], is_least);
    reduce_block(total, is_least ? 0 : NO_LEAST, totals);
}

KERNEL dot(const float* first, const float* second, int count, double* partials) {
    double total[1] = {0.0};
    FOR_EACH(index, count) total[0] += first[index] * second[index];
    reduce_block(total, NO_LEAST, partials);
}

// The two dot products are read here, so that the processor need not wait for them.
KERNEL add_share(float* target, const float* source, const double* product, const double* earlier, bool has_earlier,
                 double divisor, int count) {
    const float scale = float((has_earlier ? *earlier : 0.0) / divisor - *product / divisor);
    FOR_EACH(index, count) target[index] += scale * source[index];
}

KERNEL add_scaled(float* target, float scale, const float* source, int count) {
    FOR_EACH(index, count) target[index] += scale * source[index];
}
