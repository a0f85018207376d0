# A tree over the sketches of many rows. A leaf is PANEL rows, and a node is the boxes around PANEL
# children. It is complete from the left, so that its shape follows from the number of rows.

from libc.stdint cimport INT32_MAX, int32_t

from jeffreys._native.search.sketches cimport PANEL, FrameView, as_frame

cdef enum:
    BOX_PAIRS = 8  # a box covers at most this many pairs of codes: the first
    MAX_LEVELS = 8

cdef struct TreeShape:
    Py_ssize_t n, pairs, box_pairs, levels, nodes
    Py_ssize_t node_size  # in words: for each pair, the children's least and their greatest
    Py_ssize_t[MAX_LEVELS] children  # of all the nodes of a level; those of level 0 are leaves
    Py_ssize_t[MAX_LEVELS] first_node


cdef inline TreeShape tree_shape(Py_ssize_t n, Py_ssize_t pairs):
    if not (0 < n < INT32_MAX - 2 * PANEL * PANEL and pairs > 0):
        raise ValueError(f"kernel arguments make no tree: {n} rows of {pairs} pairs of codes")
    cdef TreeShape shape
    cdef Py_ssize_t count = (n + PANEL - 1) // PANEL
    shape.n, shape.pairs, shape.box_pairs = n, pairs, min(pairs, <Py_ssize_t>BOX_PAIRS)
    shape.levels, shape.nodes, shape.node_size = 0, 0, 2 * PANEL * shape.box_pairs
    while count > 1 or not shape.levels:
        shape.children[shape.levels], shape.first_node[shape.levels] = count, shape.nodes
        count = (count + PANEL - 1) // PANEL
        shape.levels, shape.nodes = shape.levels + 1, shape.nodes + count
    return shape


cdef inline FrameView tree_frame(object frame, Py_ssize_t d, Py_ssize_t pairs):
    # Rows have little in common off the axes, so the norm of the rest is not worth its error.
    cdef FrameView view = as_frame(frame, d)
    if not (view.axes and 0 < 2 * pairs <= view.codes):
        raise ValueError(f"kernel argument has no axes for {pairs} pairs of codes")
    view.has_rest, view.pairs = False, pairs
    return view


cdef inline const int32_t* node_of(
    const TreeShape* shape, const int32_t* boxes, Py_ssize_t level, Py_ssize_t node
) noexcept nogil:
    return boxes + (shape.first_node[level] + node) * shape.node_size
