"""A binary heap in an array of (priority, item) rows, so that a search can pause and resume."""

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel


@kernel
def push(heap: Floats, size: int, priority: float, item: int) -> int:
    """Add an item unless the heap is full, and return the new size."""
    if size == len(heap):
        return size
    i = size
    while i > 0 and heap[(i - 1) >> 1, 0] > priority:
        heap[i, 0], heap[i, 1] = heap[(i - 1) >> 1, 0], heap[(i - 1) >> 1, 1]
        i = (i - 1) >> 1
    heap[i, 0], heap[i, 1] = priority, item
    return size + 1


@kernel
def pop(heap: Floats, size: int) -> tuple[int, int]:
    """Remove the item of least priority, and return it with the new size."""
    item, size, i = int(heap[0, 1]), size - 1, 0
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += heap[child + 1, 0] < heap[child, 0]
        if heap[child, 0] >= heap[size, 0]:
            break
        heap[i, 0], heap[i, 1] = heap[child, 0], heap[child, 1]
        i = child
    heap[i, 0], heap[i, 1] = heap[size, 0], heap[size, 1]
    return item, size
