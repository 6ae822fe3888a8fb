// The Jacobian, and the terms of `refined` that look at the map alone. One thread takes one node and its six edges.

struct Edges {
    Vector slope[3][2];  // by axis and side; zero where there is no edge
    Vector central[3];   // the columns of I + Du

    INLINE Edges(const float* displacement, int count, const Place& node, float per_voxel) {
        const Vector here = load(displacement, count, node.index);
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            slope[axis][0] = per_voxel * (here - load(displacement, count, node.neighbour(axis, 0)));
            slope[axis][1] = per_voxel * (load(displacement, count, node.neighbour(axis, 1)) - here);
            central[axis] = unit(axis) + node.edge_share(axis) * (slope[axis][0] + slope[axis][1]);
        }
    }
};

// The derivative of a determinant by one of its columns.
INLINE Vector cofactor(const Vector (&columns)[3], int axis) {
    return cross(columns[(axis + 1) % 3], columns[(axis + 2) % 3]);
}

KERNEL determinant(const float* __restrict__ displacement, int depth, int height, int width, int step,
                   float* __restrict__ result) {
    const int count = depth * height * width;
    FOR_EACH(index, count) {
        const Edges edges(displacement, count, Place(index, depth, height, width), 1.0f / step);
        result[index] = inner(edges.central[0], cofactor(edges.central, 0));
    }
}

// Writes forces (axis, side, 3, nodes): the derivative of each node's terms by the slope of each of its edges.
// The totals are shear, bending and barrier before their weights, and the least Jacobian of any corner.
KERNEL shape_forces(const float* __restrict__ displacement, int depth, int height, int width, int step,
                    const float* __restrict__ stiffness, float shear, float knee, float bending, float barrier,
                    float barrier_start, const float* __restrict__ jacobian_gradient, float* __restrict__ forces,
                    double* partials) {
    const int count = depth * height * width;
    double totals[4] = {0.0, 0.0, 0.0, NO_JACOBIAN};
    FOR_EACH(index, count) {
        const Place node(index, depth, height, width);
        const Edges edges(displacement, count, node, 1.0f / step);
        const float firmness = stiffness[index];

        Vector laplacian = {}, force[3][2];
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) laplacian = laplacian + (edges.slope[axis][1] - edges.slope[axis][0]);
        const Vector bend = 2.0f * bending * firmness * laplacian;
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            const Vector chain = jacobian_gradient[index] * node.edge_share(axis) * cofactor(edges.central, axis);
            force[axis][0] = chain - bend;
            force[axis][1] = chain + bend;
        }

        float excess = 0.0f, shortfalls = 0.0f, least = NO_JACOBIAN;
#pragma unroll
        for (int corner = 0; corner < 8; ++corner) {
            const int side[3] = {corner / 4, corner / 2 % 2, corner % 2};
            if (!(node.has(0, side[0]) && node.has(1, side[1]) && node.has(2, side[2]))) continue;
            const Vector slope[3] = {edges.slope[0][side[0]], edges.slope[1][side[1]], edges.slope[2][side[2]]};
            const Vector columns[3] = {unit(0) + slope[0], unit(1) + slope[1], unit(2) + slope[2]};
            const float squared = inner(slope[0], slope[0]) + inner(slope[1], slope[1]) + inner(slope[2], slope[2]);
            const float norm = sqrtf(squared + knee * knee), jacobian = inner(columns[0], cofactor(columns, 0));
            const float shortfall = fmaxf(barrier_start - jacobian, 0.0f);
            excess += squared / (norm + knee);  // norm - knee, without cancellation
            shortfalls += shortfall * shortfall;
            least = fminf(least, jacobian);
            const float tension = shear * firmness / norm, push = 2.0f * barrier * shortfall;
#pragma unroll
            for (int axis = 0; axis < 3; ++axis) {
                Vector& on_edge = force[axis][side[axis]];
                on_edge = on_edge + tension * slope[axis] - push * cofactor(columns, axis);
            }
        }

#pragma unroll
        for (int edge = 0; edge < 6; ++edge)
            store(forces + size_t(edge) * 3 * count, count, index, force[edge / 2][edge % 2]);
        totals[0] += firmness * excess;
        totals[1] += firmness * inner(laplacian, laplacian);
        totals[2] += shortfalls;
        totals[3] = fmin(totals[3], double(least));
    }
    reduce_block(totals, 3, partials);
}

// Each node fetches what both ends put on its edges, so no two threads write to the same place.
KERNEL collect_forces(const float* __restrict__ forces, int depth, int height, int width, int step,
                      float* __restrict__ gradient) {
    const int count = depth * height * width;
    FOR_EACH(index, count) {
        const Place node(index, depth, height, width);
        Vector total = {};
#pragma unroll
        for (int edge = 0; edge < 6; ++edge) {
            const int axis = edge / 2, side = edge % 2;
            if (!node.has(axis, side)) continue;
            const Vector own = load(forces + size_t(edge) * 3 * count, count, index);
            const Vector other = load(forces + size_t(edge ^ 1) * 3 * count, count, node.neighbour(axis, side));
            total = side ? total - (own + other) : total + (own + other);
        }
        store(gradient, count, index, load(gradient, count, index) + (1.0f / step) * total);
    }
}
