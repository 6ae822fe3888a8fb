// Kernels over whole volumes: filters, warping, the Jacobian and the cosine transform.

// A banded matrix times each line of a volume seen as (outer, length, run); the result is (outer, rows, run).
// Row r has the weights band (taps, rows), which begin at the column that band[taps][r] gives.
KERNEL apply_band(const float* __restrict__ volume, int length, int run, const float* __restrict__ band,
                  int taps, int rows, int count, float* __restrict__ result) {
    FOR_EACH(index, count) {
        const int outer = index / run / rows, row = index / run % rows;
        const float* line = volume + (size_t(outer) * length + int(band[taps * rows + row])) * run + index % run;
        float total = 0.0f;
        for (int tap = 0; tap < taps; ++tap) total += band[tap * rows + row] * line[size_t(tap) * run];
        result[index] = total;
    }
}

// Along the same lines, by the weights middle * exp(falloff * distance^2). They are mirrored at the ends.
KERNEL blur_lines(const float* __restrict__ volume, int length, int run, int radius, float middle, float falloff,
                  int count, float* __restrict__ result) {
    FOR_EACH(index, count) {
        const int row = index / run % length;
        const auto at = [&](int other) {
            while (other < 0 || other >= length) other = (other < 0 ? -1 : 2 * length - 1) - other;
            return volume[index + (other - row) * run];
        };
        float total = volume[index];
        for (int distance = 1; distance <= radius; ++distance)
            total += expf(falloff * float(distance * distance)) * (at(row - distance) + at(row + distance));
        result[index] = middle * total;
    }
}

KERNEL warp(const float* __restrict__ channels, int channel_count, int source_depth, int source_height,
            int source_width, const float* __restrict__ displacement, int depth, int height, int width, float scale,
            float shift_z, float shift_y, float shift_x, float pitch, float* __restrict__ result) {
    const int count = depth * height * width, row = source_width, plane = source_height * source_width;
    FOR_EACH(index, count) {
        const Vector start = pitch * Place(index, depth, height, width).position() + Vector{shift_z, shift_y, shift_x};
        const Vector to = scale * load(displacement, count, index) + start;
        const Located z(to.z, source_depth), y(to.y, source_height), x(to.x, source_width);
        for (int channel = 0; channel < channel_count; ++channel) {
            const float* low = channels + (size_t(channel) * source_depth + z.below) * plane + y.below * row + x.below;
            const auto along_row = [&](int at) { return between(low[at], low[at + 1], x.fraction); };
            const auto in_plane = [&](int at) { return between(along_row(at), along_row(at + row), y.fraction); };
            result[size_t(channel) * count + index] = between(in_plane(0), in_plane(plane), z.fraction);
        }
    }
}

KERNEL determinant(const float* __restrict__ displacement, int depth, int height, int width,
                   float* __restrict__ result) {
    const int count = depth * height * width;
    FOR_EACH(index, count) {
        const Place voxel(index, depth, height, width);
        const auto row = [&](int axis) { return unit(axis) + voxel.gradient(displacement + size_t(axis) * count); };
        result[index] = inner(row(0), cross(row(1), row(2)));
    }
}

constexpr int SIDE = 16, SHARE = TILE / SIDE;  // a block is SIDE x SIDE threads, each with SHARE x SHARE results
static_assert(SIDE * SIDE == BLOCK && SIDE * SHARE == TILE, "a block's threads must cover a tile");

// Transforms the first axis of volumes (blockIdx.z, length, lines) by matrix (old index, new index), and makes it the
// last: the result is (blockIdx.z, lines, length). So reads and writes both coalesce, and three calls transform all
// three axes and restore their order. A block computes TILE x TILE results from slabs in shared memory.
KERNEL transform_first_axis(const float* __restrict__ volumes, const float* __restrict__ matrix, int length, int lines,
                            float* __restrict__ result) {
    __shared__ float values[SIDE][TILE], weights[SIDE][TILE];
    const size_t volume = size_t(blockIdx.z) * length * lines;
    const int first_line = blockIdx.x * TILE, first_new = blockIdx.y * TILE;
    const int own_line = threadIdx.x / SIDE, own_new = threadIdx.x % SIDE;
    float totals[SHARE][SHARE] = {};
    for (int first_old = 0; first_old < length; first_old += SIDE) {
        for (int slot = threadIdx.x; slot < SIDE * TILE; slot += BLOCK) {
            const int row = slot / TILE, column = slot % TILE, old = first_old + row;
            const int line = first_line + column, fresh = first_new + column;
            values[row][column] = old < length && line < lines ? volumes[volume + size_t(old) * lines + line] : 0.0f;
            weights[row][column] = old < length && fresh < length ? matrix[old * length + fresh] : 0.0f;
        }
        __syncthreads();
#pragma unroll
        for (int row = 0; row < SIDE; ++row)
#pragma unroll
            for (int i = 0; i < SHARE; ++i)
#pragma unroll
                for (int j = 0; j < SHARE; ++j)
                    totals[i][j] += values[row][own_line + i * SIDE] * weights[row][own_new + j * SIDE];
        __syncthreads();
    }
#pragma unroll
    for (int i = 0; i < SHARE; ++i)
#pragma unroll
        for (int j = 0; j < SHARE; ++j) {
            const int line = first_line + own_line + i * SIDE, fresh = first_new + own_new + j * SIDE;
            if (line < lines && fresh < length) result[volume + size_t(line) * length + fresh] = totals[i][j];
        }
}
