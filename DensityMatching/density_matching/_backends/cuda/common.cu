// What the kernels share. kernels.py joins the .cu files, this one first, so none of them includes another.
// Every kernel runs in blocks of BLOCK threads, which kernels.py defines. Keep the text ASCII: CuPy writes it to a
// file in the locale's encoding.

#define KERNEL extern "C" __global__ void
#define INLINE __device__ __forceinline__

// Neighbouring threads take neighbouring items, so their reads coalesce.
#define FOR_EACH(item, count) \
    for (int item = blockIdx.x * BLOCK + threadIdx.x; item < (count); item += gridDim.x * BLOCK)

constexpr float NO_JACOBIAN = 1e30f;  // where a search for the least one starts

struct Vector {
    float z, y, x;
};

INLINE Vector operator+(Vector a, Vector b) { return {a.z + b.z, a.y + b.y, a.x + b.x}; }
INLINE Vector operator-(Vector a, Vector b) { return {a.z - b.z, a.y - b.y, a.x - b.x}; }
INLINE Vector operator*(float scale, Vector a) { return {scale * a.z, scale * a.y, scale * a.x}; }
INLINE float inner(Vector a, Vector b) { return a.z * b.z + a.y * b.y + a.x * b.x; }
INLINE Vector unit(int axis) { return {float(axis == 0), float(axis == 1), float(axis == 2)}; }

INLINE Vector cross(Vector a, Vector b) {
    return {a.y * b.x - a.x * b.y, a.x * b.z - a.z * b.x, a.z * b.y - a.y * b.z};
}

template <typename Value>
INLINE Value between(Value low, Value high, float fraction) {
    return low + fraction * (high - low);
}

// A field holds one whole component after another, each of `count` values.
INLINE Vector load(const float* field, int count, int index) {
    return {field[index], field[count + index], field[2 * count + index]};
}

INLINE void store(float* field, int count, int index, Vector value) {
    field[index] = value.z;
    field[count + index] = value.y;
    field[2 * count + index] = value.x;
}

// A voxel or a node, and its six neighbours.
struct Place {
    int index, at[3], length[3], stride[3];

    INLINE Place(int flat, int depth, int height, int width)
        : index(flat),
          at{flat / width / height, flat / width % height, flat % width},
          length{depth, height, width},
          stride{height * width, width, 1} {}

    INLINE Vector position() const { return {float(at[0]), float(at[1]), float(at[2])}; }

    // Side 0 is before, and side 1 after.
    INLINE bool has(int axis, int side) const { return side ? at[axis] < length[axis] - 1 : at[axis] > 0; }

    // The place itself where there is none.
    INLINE int neighbour(int axis, int side) const {
        return has(axis, side) ? index + (side ? stride[axis] : -stride[axis]) : index;
    }

    // The weight of each one-sided difference in the central one.
    INLINE float edge_share(int axis) const { return has(axis, 0) && has(axis, 1) ? 0.5f : 1.0f; }

    INLINE float slope(const float* volume, int axis) const {
        return edge_share(axis) * (volume[neighbour(axis, 1)] - volume[neighbour(axis, 0)]);
    }

    INLINE Vector gradient(const float* volume) const { return {slope(volume, 0), slope(volume, 1), slope(volume, 2)}; }
};

// A position along one axis, for linear interpolation that is clamped at the edge. Even NaN gives a valid voxel.
struct Located {
    int below;
    float fraction;
    bool inside;

    INLINE Located(float position, int length) {
        const float clamped = fminf(fmaxf(position, 0.0f), float(length - 1));
        below = min(int(clamped), length - 2);
        fraction = clamped - float(below);
        inside = clamped == position;
    }
};
