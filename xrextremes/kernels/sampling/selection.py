"""Each cell's highest values. Lists are padded with -inf, on which NumPy's partition is slow."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, prefer_wide_vectors


@entry
def kth_largest_bits(bits: Array, ranks: Array) -> Array:
    """Of each row of floats, given and returned as signed integers. Bisection vectorises."""
    prefer_wide_vectors()
    keys, found = np.empty_like(bits[0]), np.empty(len(bits), bits.dtype)
    word = bits.dtype.type
    most, least = word(np.iinfo(bits.dtype).max), word(np.iinfo(bits.dtype).min)
    for cell in range(len(bits)):
        own, k, low, high = bits[cell], ranks[cell], most, least
        for i in range(len(own)):
            keys[i] = own[i] if own[i] >= 0 else word(own[i] ^ most)  # in the floats' order
            low, high = min(low, keys[i]), max(high, keys[i])
        while low < high:
            middle = word((low >> 1) + (high >> 1) + (low & high & 1))
            count, above, below = np.int32(0), most, least
            for i in range(len(keys)):
                is_above = keys[i] > middle
                count = np.int32(count + is_above)
                above = min(above, keys[i] if is_above else most)
                below = max(below, least if is_above else keys[i])
            if count >= k:
                low = above
            if count <= k:
                high = above if count == k else below
        found[cell] = low if low >= 0 else word(low ^ most)
    return found


@entry
def fill_highest(lists: Array, least: Array, highest: Array) -> None:
    """Those of each list over its `least`, which also fills the places left. One must be left."""
    for cell in range(len(lists)):
        own, slot = highest[cell], 0
        for x in lists[cell]:
            own[slot] = x
            slot += x > least[cell]
        own[slot:] = least[cell]


@entry
def values_above(values: Array, floor: Array) -> tuple[Array, Array]:
    """Of (rows, cells): a list of each cell's values above its floor, and a count of all."""
    prefer_wide_vectors()
    cells = values.shape[1]
    above, present = np.zeros(cells, np.int32), np.zeros(cells, np.int32)
    for row in range(len(values)):
        line = values[row]
        for cell in range(cells):
            above[cell] += np.int32(line[cell] > floor[cell])
            present[cell] += np.int32(line[cell] == line[cell])
    lists = np.full((cells, above.max()), -math.inf, values.dtype)
    for first in range(0, cells, 512):  # so that the lists being filled stay in cache
        limits, left, own = floor[first : first + 512], above[first:], lists[first:]
        for row in range(len(values)):
            line = values[row, first:]
            for cell in range(len(limits)):
                if line[cell] > limits[cell]:
                    left[cell] -= 1
                    own[cell, left[cell]] = line[cell]
    return lists, present
