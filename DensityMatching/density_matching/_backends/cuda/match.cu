// The image terms of `refined`. One thread takes one sample.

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

// The root of the density and the detail, which `pairs` holds side by side.
struct Reading {
    Sampled root, detail;

    INLINE Reading(const float2* pairs, int depth, int height, int width, Vector position) {
        const Located z(position.z, depth), y(position.y, height), x(position.x, width);
        float roots[8], details[8];
#pragma unroll
        for (int corner = 0; corner < 8; ++corner) {
            const int row = (z.below + corner / 4) * height + y.below + corner / 2 % 2;
            const float2 pair = pairs[row * width + x.below + corner % 2];
            roots[corner] = pair.x;
            details[corner] = pair.y;
        }
        root = trilinear(roots, z, y, x);
        detail = trilinear(details, z, y, x);
    }
};

// `values` (4, samples) holds v and s, and gets the derivatives by them. The totals are the mass and the detail term.
KERNEL match_samples(float* __restrict__ values, int depth, int height, int width, float pitch,
                     const float* __restrict__ mass_weights, const float* __restrict__ detail_weights,
                     const float2* __restrict__ fixed, int fixed_depth, int fixed_height, int fixed_width,
                     float fixed_z, float fixed_y, float fixed_x, const float2* __restrict__ moving, int moving_depth,
                     int moving_height, int moving_width, float moving_z, float moving_y, float moving_x,
                     double* partials) {
    const int count = depth * height * width;
    double totals[2] = {0.0, 0.0};
    FOR_EACH(index, count) {
        const float mass_weight = mass_weights[index], detail_weight = detail_weights[index];
        Vector pull = {};
        float on_swelling = 0.0f;
        if (mass_weight + detail_weight > 0.0f) {
            const Vector at = pitch * Place(index, depth, height, width).position(), v = load(values, count, index);
            const float s = values[3 * count + index];
            const Reading g(fixed, fixed_depth, fixed_height, fixed_width, at + Vector{fixed_z, fixed_y, fixed_x} - v);
            const Reading m(moving, moving_depth, moving_height, moving_width,
                            at + Vector{moving_z, moving_y, moving_x} + v);
            const float both = m.root.value + g.root.value, mass_error = m.root.value - g.root.value + s * both;
            const float detail_error = m.detail.value - g.detail.value;
            const float mass_pull = mass_weight * mass_error, detail_pull = detail_weight * detail_error;
            totals[0] += mass_pull * mass_error;
            totals[1] += detail_pull * detail_error;
            pull = mass_pull * ((1.0f + s) * m.root.slope + (1.0f - s) * g.root.slope) +
                   detail_pull * (m.detail.slope + g.detail.slope);
            on_swelling = mass_pull * both;
        }
        store(values, count, index, 2.0f * pull);
        values[3 * count + index] = 2.0f * on_swelling;
    }
    reduce_block(totals, NO_LEAST, partials);
}
