"""The image terms of `refined`: their buffers, and their division among threads."""

import numpy as np

from ..protocol import Array, CellGroup, Match, MatchInputs
from ..threads import Threads
from .match_kernel import match_cells
from .match_layout import FIELDS, collect, interleave, pack, to_quads
from .simd import LANES

NANOSECONDS_A_SAMPLE = 5


class _Blocks:
    """A group's cells in blocks of LANES, layer by layer. Cells that count nothing fill a layer's last block."""

    def __init__(self, group: CellGroup, node_shape: tuple[int, ...], node_step: int) -> None:
        layer = group.cells // (node_shape[1] * node_shape[2])
        counts = np.bincount(layer, minlength=node_shape[0] - 1)
        self.starts = np.concatenate([[0], np.cumsum(-(-counts // LANES))]).astype(np.int32)
        self.ends = (self.starts[:-1] * LANES + counts).astype(np.int32)
        slots = np.arange(self.starts[-1] * LANES)
        slot_layer = np.repeat(np.arange(len(counts)), np.diff(self.starts) * LANES)
        last_cell = np.cumsum(counts)[slot_layer] - 1
        cells = group.cells[last_cell - np.maximum(self.ends[slot_layer] - 1 - slots, 0)]
        _, rows, columns = np.unravel_index(cells, node_shape)
        table = np.array([4 * cells, rows * node_step, columns * node_step, slots < self.ends[slot_layer]], np.int32)
        self.cells = table.reshape(4, -1, LANES).transpose(1, 0, 2).ravel()
        self.offsets = np.array(group.offsets, dtype=np.int32)
        self.weight = group.weight
        self.samples = np.empty(len(cells) * len(group.offsets) ** 3 * FIELDS, dtype=np.float32)
        self.work = np.diff(self.starts) * LANES * (len(group.offsets) ** 3 + 4) * NANOSECONDS_A_SAMPLE


class CpuMatcher:
    def __init__(self, threads: Threads, inputs: MatchInputs, start: Array) -> None:
        self._threads = threads
        self._node_shape = start.shape[1:]
        self._geometry = (self._node_shape, inputs.node_step, inputs.moving_root.shape, inputs.shift)
        self._moving = np.empty(2 * inputs.moving_root.size, dtype=np.float32)
        count = inputs.moving_root.size
        threads.run(interleave, count, count, inputs.moving_root.ravel(), inputs.moving_detail.ravel(), self._moving)
        self._nodes = np.empty(4 * start[0].size, dtype=np.float32)
        # Neighbouring layers share a plane of nodes, so odd and even layers add into separate copies.
        self._pulls = np.zeros(2 * self._nodes.size, dtype=np.float32)
        self._groups = [_Blocks(group, self._node_shape, inputs.node_step) for group in inputs.groups]
        self.sample_count = sum(blocks.samples.size for blocks in self._groups) // FIELDS
        self._cuts = threads.balanced_cuts(np.sum([blocks.work for blocks in self._groups], axis=0))

        to_quads(start.ravel(), start[0].ravel(), self._nodes)
        volumes = (inputs.fixed_root, inputs.fixed_detail, inputs.emphasis, inputs.moving_valid)
        for blocks in self._groups:
            layout = (blocks.starts, blocks.cells, blocks.offsets, *self._geometry, self._nodes)
            fixed = (inputs.fixed_root.shape, *(volume.ravel() for volume in volumes))
            threads.run_ranges(pack, self._cuts, *layout, *fixed, blocks.samples)

    def __call__(self, displacement: Array, root_jacobian: Array) -> Match:
        to_quads(displacement.ravel(), root_jacobian.ravel(), self._nodes)
        sums = np.zeros((self._node_shape[0] - 1, 2))
        self._threads.run_ranges(self._match_layers, self._cuts, sums)
        gradient = np.empty((4, *self._node_shape), dtype=np.float32)
        collect(self._pulls, gradient.ravel())
        mass, detail = sums.sum(axis=0).tolist()
        return Match(mass, detail, gradient[:3], gradient[3])

    def _match_layers(self, first: int, end: int, sums: Array) -> None:
        for blocks in self._groups:
            layout = (blocks.starts, blocks.cells, blocks.offsets, *self._geometry, self._nodes)
            match_cells(first, end, *layout, blocks.samples, blocks.weight, self._moving, self._pulls, sums)
