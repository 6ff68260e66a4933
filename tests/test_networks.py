"""The generator's networks, run by an interpreter, against sorting each window."""

import operator

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gpufilter._backends.network import Output, Request, selection_network

OPERATIONS = {"min": np.minimum, "max": np.maximum, "add": operator.add, "term": np.copy}
FOOTPRINTS = arrays(
    bool, st.tuples(st.integers(1, 2), st.integers(1, 7), st.integers(1, 7)), fill=st.just(True)
).filter(np.any)
GROUPS = st.tuples(st.sampled_from([1, 2, 4, 8]), st.sampled_from([1, 2, 4]))


@settings(max_examples=150)
@given(FOOTPRINTS, GROUPS, st.booleans(), st.data())
def test_any_footprint_and_ranks(footprint, group, is_trimmed, data):
    count, (layers, rows, columns) = int(footprint.sum()), footprint.shape
    first = data.draw(st.integers(0, (count - 1) // 2 if is_trimmed else count - 1))
    last = count - 1 - first if is_trimmed else first
    request = Request(footprint.shape, footprint.tobytes(), group, first, last, True)
    # Many tiles at once, from those full of ties to those with none.
    shape = layers, rows + group[0] - 1, columns + group[1] - 1, 200
    tiles = np.random.default_rng(0).integers(0, 2 + np.arange(200) ** 2, shape)
    wires, finished = {}, []
    for item in selection_network(request):
        if isinstance(item, Output):
            box = tiles[:, item.row : item.row + rows, item.column : item.column + columns]
            window = np.sort(box[footprint], axis=0)
            np.testing.assert_array_equal(
                wires[item.values[0]], window[first : last + 1].sum(axis=0)
            )
            np.testing.assert_array_equal(wires[item.top], window[-1])
            finished.append((item.row, item.column))
        elif item[1].operation == "load":
            wires[item[0]] = tiles[item[1].operands]
        else:
            wires[item[0]] = OPERATIONS[item[1].operation](*(wires[w] for w in item[1].operands))
    assert sorted(finished) == list(np.ndindex(group))
