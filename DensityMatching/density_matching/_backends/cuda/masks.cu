// Masks, and their connected parts.

// Calls visit(index, steps) for the voxel and for each of its 26 neighbours that exists. `steps` is 1 across a face.
template <typename Visit>
INLINE void visit_around(const Place& voxel, Visit visit) {
    for (int z = -voxel.has(0, 0); z <= voxel.has(0, 1); ++z)
        for (int y = -voxel.has(1, 0); y <= voxel.has(1, 1); ++y)
            for (int x = -voxel.has(2, 0); x <= voxel.has(2, 1); ++x)
                visit(voxel.index + z * voxel.stride[0] + y * voxel.stride[1] + x, z * z + y * y + x * x);
}

// Where any voxel around has the value `spreading`, the result has it too.
KERNEL spread_mask(const bool* __restrict__ mask, int depth, int height, int width, bool spreading,
                   bool* __restrict__ result) {
    FOR_EACH(index, depth * height * width) {
        bool found = false;
        visit_around(Place(index, depth, height, width), [&](int other, int) { found |= mask[other] == spreading; });
        result[index] = found == spreading;
    }
}

KERNEL highest_around(const int* __restrict__ parts, int depth, int height, int width, int* __restrict__ result) {
    FOR_EACH(index, depth * height * width) {
        int highest = 0;
        visit_around(Place(index, depth, height, width), [&](int other, int) { highest = max(highest, parts[other]); });
        result[index] = highest;
    }
}

KERNEL double_mask(const bool* __restrict__ mask, int depth, int height, int width, int rows, int columns,
                   bool* __restrict__ result) {
    FOR_EACH(index, depth * height * width) {
        const Place voxel(index, depth, height, width);
        result[index] = mask[(voxel.at[0] / 2 * rows + voxel.at[1] / 2) * columns + voxel.at[2] / 2];
    }
}

// Each voxel of a mask links to an earlier one of its part, or to itself. Links only ever fall. So in whatever order
// the threads run, every chain ends at the first voxel of the part.
constexpr int NO_LINK = -1;

INLINE int end_of_chain(const volatile int* links, int voxel) {
    for (int next = links[voxel]; 0 <= next && next < voxel; next = links[voxel]) voxel = next;
    return voxel;
}

KERNEL link_rows(const bool* __restrict__ mask, int depth, int height, int width, int* __restrict__ links) {
    FOR_EACH(index, depth * height * width) {
        int first = index;
        for (const int row = index - index % width; mask[first] && first > row && mask[first - 1];) --first;
        links[index] = mask[index] ? first : NO_LINK;
    }
}

INLINE void join(int* links, int one, int other) {
    for (;;) {
        one = end_of_chain(links, one), other = end_of_chain(links, other);
        if (one == other) return;
        const int later = max(one, other), earlier = min(one, other), replaced = atomicMin(links + later, earlier);
        if (replaced == later) return;
        one = replaced, other = earlier;  // another thread came first, and its link must not be lost
    }
}

KERNEL join_rows(int* links, int depth, int height, int width, bool by_corners) {
    FOR_EACH(index, depth * height * width) {
        if (links[index] <= NO_LINK) continue;
        visit_around(Place(index, depth, height, width), [&](int other, int steps) {
            if (other < index && (by_corners || steps == 1) && links[other] > NO_LINK) join(links, index, other);
        });
    }
}

// `numbers` counts the first voxels of parts up to each voxel.
KERNEL number_parts(const int* __restrict__ links, int depth, int height, int width, const int* __restrict__ numbers,
                    int* __restrict__ parts) {
    FOR_EACH(index, depth * height * width)
        parts[index] = links[index] <= NO_LINK ? 0 : numbers[end_of_chain(links, index)];
}
