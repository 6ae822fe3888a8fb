// The image terms of `refined`. One thread takes one cell, and keeps its corners and their pulls in registers.
// The fixed side is packed as (sample, cell), so a warp reads it in whole lines.

// The displacement and the root of the Jacobian at a point, or the derivatives by them.
struct State {
    Vector move;
    float root;
};

INLINE State operator+(State a, State b) { return {a.move + b.move, a.root + b.root}; }
INLINE State operator-(State a, State b) { return {a.move - b.move, a.root - b.root}; }
INLINE State operator*(float scale, State a) { return {scale * a.move, scale * a.root}; }

INLINE int corner_of(const Place& cell, int corner) {
    return cell.index + corner / 4 * cell.stride[0] + corner / 2 % 2 * cell.stride[1] + corner % 2;
}

// The voxel in which a position lies, or -1.
INLINE int nearest(float position, int length) {
    const float shifted = position + 0.5f;
    return shifted >= 0.0f && shifted < float(length) ? int(shifted) : -1;
}

// Picks a group's fixed voxels, and leaves out those that `start` puts outside the valid moving voxels.
// Here one thread takes one sample.
KERNEL pack_samples(const int* __restrict__ cells, int cell_count, const int* __restrict__ offsets, int per_axis,
                    int node_depth, int node_height, int node_width, int step, int depth, int height, int width,
                    float shift_z, float shift_y, float shift_x, const float* __restrict__ start,
                    const unsigned char* __restrict__ moving_valid, int fixed_depth, int fixed_height, int fixed_width,
                    const float* __restrict__ fixed_root, const float* __restrict__ fixed_detail,
                    const float* __restrict__ fixed_emphasis, float left_out, float* __restrict__ samples) {
    const int count = per_axis * per_axis * per_axis * cell_count, nodes = node_depth * node_height * node_width;
    FOR_EACH(index, count) {
        const Place cell(cells[index % cell_count], node_depth, node_height, node_width);
        const Place sample(index / cell_count, per_axis, per_axis, per_axis);
        const int i = offsets[sample.at[0]], j = offsets[sample.at[1]], k = offsets[sample.at[2]];
        const auto at = [&](int corner) { return load(start, nodes, corner_of(cell, corner)); };
        const auto along_z = [&](int corner) { return between(at(corner), at(corner + 4), float(i) / step); };
        const auto along_y = [&](int corner) { return between(along_z(corner), along_z(corner + 2), float(j) / step); };
        const Vector move = between(along_y(0), along_y(1), float(k) / step);

        const int z = cell.at[0] * step + i, y = cell.at[1] * step + j, x = cell.at[2] * step + k;
        const Vector to = Vector{z + shift_z, y + shift_y, x + shift_x} + move;
        const int to_z = nearest(to.z, depth), to_y = nearest(to.y, height), to_x = nearest(to.x, width);
        Vector packed = {0.0f, 0.0f, left_out};
        if (z < fixed_depth && y < fixed_height && x < fixed_width && to_z >= 0 && to_y >= 0 && to_x >= 0 &&
            moving_valid[(to_z * height + to_y) * width + to_x]) {
            const int voxel = (z * fixed_height + y) * fixed_width + x;
            packed = {fixed_root[voxel], fixed_detail[voxel], fixed_emphasis[voxel]};
        }
        store(samples, count, index, packed);
    }
}

struct Sampled {
    float value;
    Vector slope;  // zero along an axis on which the position was clamped
};

INLINE Sampled trilinear(const float (&corners)[8], Located z, Located y, Located x) {
    float row[4], step[4];
#pragma unroll
    for (int line = 0; line < 4; ++line) {
        step[line] = corners[2 * line + 1] - corners[2 * line];
        row[line] = corners[2 * line] + x.fraction * step[line];
    }
    const float low = between(row[0], row[1], y.fraction), high = between(row[2], row[3], y.fraction);
    const float along_y = between(row[1] - row[0], row[3] - row[2], z.fraction);
    const float along_x =
        between(between(step[0], step[1], y.fraction), between(step[2], step[3], y.fraction), z.fraction);
    return {between(low, high, z.fraction),
            {z.inside ? high - low : 0.0f, y.inside ? along_y : 0.0f, x.inside ? along_x : 0.0f}};
}

// `moving` holds root and detail side by side. Writes pulls (corner, 4, cell), without the factor 2 * weight.
// The totals are the mass term and the detail term, without the weight.
KERNEL match_cells(const int* __restrict__ cells, int cell_count, const int* __restrict__ offsets, int per_axis,
                   int node_depth, int node_height, int node_width, int step, int depth, int height, int width,
                   float shift_z, float shift_y, float shift_x, const float* __restrict__ displacement,
                   const float* __restrict__ root_jacobian, const float* __restrict__ samples,
                   const float2* __restrict__ moving, float* __restrict__ pulls, double* partials) {
    const int count = per_axis * per_axis * per_axis * cell_count, nodes = node_depth * node_height * node_width;
    const float per_voxel = 1.0f / step;
    double totals[2] = {0.0, 0.0};
    FOR_EACH(slot, cell_count) {
        const Place cell(cells[slot], node_depth, node_height, node_width);
        const Vector origin = float(step) * cell.position() + Vector{shift_z, shift_y, shift_x};
        State corners[8], pull[8] = {};
#pragma unroll
        for (int corner = 0; corner < 8; ++corner) {
            const int node = corner_of(cell, corner);
            corners[corner] = {load(displacement, nodes, node), root_jacobian[node]};
        }
        float mass = 0.0f, detail = 0.0f;
        for (int line = 0; line < per_axis * per_axis; ++line) {
            const float i = offsets[line / per_axis], j = offsets[line % per_axis];
            const float tz = i * per_voxel, ty = j * per_voxel;
            const State left = between(between(corners[0], corners[4], tz), between(corners[2], corners[6], tz), ty);
            const State right = between(between(corners[1], corners[5], tz), between(corners[3], corners[7], tz), ty);
            State on_left = {}, on_right = {};
            for (int along = 0; along < per_axis; ++along) {
                const Vector packed = load(samples, count, (line * per_axis + along) * cell_count + slot);
                const float fixed_root = packed.z, fixed_detail = packed.y, emphasis = packed.x;
                if (emphasis < 0.0f) continue;
                const float k = offsets[along], tx = k * per_voxel;
                const State here = between(left, right, tx);
                const Vector to = (origin + Vector{i, j, k}) + here.move;
                const Located z(to.z, depth), y(to.y, height), x(to.x, width);
                float roots[8], details[8];
#pragma unroll
                for (int corner = 0; corner < 8; ++corner) {
                    const int row = (z.below + corner / 4) * height + y.below + corner / 2 % 2;
                    const float2 pair = moving[row * width + x.below + corner % 2];
                    roots[corner] = pair.x;
                    details[corner] = pair.y;
                }
                const Sampled root = trilinear(roots, z, y, x), fine = trilinear(details, z, y, x);
                const float mass_error = here.root * root.value - fixed_root, detail_error = fine.value - fixed_detail;
                mass += mass_error * mass_error;
                detail += emphasis * detail_error * detail_error;
                const State derivative = {mass_error * here.root * root.slope + emphasis * detail_error * fine.slope,
                                          mass_error * root.value};
                on_left = on_left + (1.0f - tx) * derivative;
                on_right = on_right + tx * derivative;
            }
#pragma unroll
            for (int corner = 0; corner < 8; ++corner) {
                const float share = (corner / 4 ? tz : 1.0f - tz) * (corner / 2 % 2 ? ty : 1.0f - ty);
                pull[corner] = pull[corner] + share * (corner % 2 ? on_right : on_left);
            }
        }
#pragma unroll
        for (int corner = 0; corner < 8; ++corner) {
            float* own = pulls + size_t(corner) * 4 * cell_count;
            store(own, cell_count, slot, pull[corner].move);
            own[3 * cell_count + slot] = pull[corner].root;
        }
        totals[0] += mass;
        totals[1] += detail;
    }
    reduce_block(totals, NO_LEAST, partials);
}

// Each node fetches the pulls of the cells round it, and adds them to gradient (4, nodes).
// `slots` holds, at the first node of each of the group's cells, its number in the group; elsewhere -1.
KERNEL collect_pulls(const float* __restrict__ pulls, int cell_count, const int* __restrict__ slots, int depth,
                     int height, int width, float scale, float* __restrict__ gradient) {
    const int count = depth * height * width;
    FOR_EACH(index, count) {
        const Place node(index, depth, height, width);
        State total = {};
#pragma unroll
        for (int corner = 0; corner < 8; ++corner) {
            const int z = node.at[0] - corner / 4, y = node.at[1] - corner / 2 % 2, x = node.at[2] - corner % 2;
            const int slot = z < 0 || y < 0 || x < 0 ? -1 : slots[(z * height + y) * width + x];
            if (slot < 0) continue;
            const float* own = pulls + size_t(corner) * 4 * cell_count;
            total = total + State{load(own, cell_count, slot), own[3 * cell_count + slot]};
        }
        store(gradient, count, index, load(gradient, count, index) + scale * total.move);
        gradient[3 * count + index] += scale * total.root;
    }
}
