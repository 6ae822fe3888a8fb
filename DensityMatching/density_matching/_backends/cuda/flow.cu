// The energy and the force of the paper's algorithm. One thread takes one voxel.

// The totals are the mass term, the volume term and the least Jacobian.
KERNEL flow_terms(const float* __restrict__ jacobian, const float* __restrict__ moving_root,
                  const float* __restrict__ penalty, const float* __restrict__ fixed_root,
                  const float* __restrict__ valid, int density_action, int count, float* __restrict__ warped,
                  float* __restrict__ pressure, double* partials) {
    double mass = 0.0, volume = 0.0;
    float least = NO_JACOBIAN;
    FOR_EACH(index, count) {
        const float root = sqrtf(fmaxf(jacobian[index], 0.0f));
        const float moved = density_action ? root * moving_root[index] : moving_root[index];
        const float squeezed = penalty[index] * (1.0f - root), error = moved - fixed_root[index];
        mass += valid[index] * error * error;
        volume += squeezed * (1.0f - root);
        least = fminf(least, jacobian[index]);
        warped[index] = moved;
        pressure[index] = squeezed;
    }
    const double totals[3] = {mass, volume, least};
    reduce_block(totals, 2, partials);
}

KERNEL flow_force(const float* __restrict__ warped, const float* __restrict__ pressure,
                  const float* __restrict__ fixed_root, const float* __restrict__ valid, int density_action, int depth,
                  int height, int width, float* __restrict__ force) {
    const int count = depth * height * width;
    FOR_EACH(index, count) {
        const Place voxel(index, depth, height, width);
        const float w = warped[index], g = fixed_root[index];
        const Vector slope = voxel.gradient(warped);
        const Vector pull = density_action ? g * slope - w * voxel.gradient(fixed_root) : 2.0f * (g - w) * slope;
        store(force, count, index, valid[index] * pull - voxel.gradient(pressure));
    }
}
