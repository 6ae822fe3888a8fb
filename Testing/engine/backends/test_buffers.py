import weakref

import pytest

pytest.importorskip("llvmlite")

from density_matching._backends.cpu.buffers import Buffers

VOLUME = (128, 128, 128)


def address(array):
    return array.ctypes.data


def test_memory_serves_again_only_when_its_last_view_is_gone():
    buffers = Buffers()
    first = buffers.empty(2, *VOLUME)
    place, view = address(first), first[1].ravel()[5:]
    del first
    second = buffers.empty(2, *VOLUME)
    assert address(second) != place
    del view
    assert address(buffers.empty(2, *VOLUME)) == place


def test_spare_memory_goes_with_the_last_array_in_use():
    buffers = Buffers()
    kept, dropped = buffers.empty(*VOLUME), buffers.empty(3, *VOLUME)
    memory = weakref.ref(dropped.base.base.obj)
    del dropped
    assert memory() is not None
    del kept
    assert memory() is None
