"""Streamed passes, which run a chain of stencil operations in one sweep through memory.

This is wavefront temporal blocking on overlapped tiles. A thread walks through its tile plane by
plane. Each stage keeps its last few planes in a ring buffer, and runs just far enough ahead of the
stages that read it, so only loads and stores touch the fields:

    plane           3   4   5   6   7
    load x                  #   #   @      @ is computed in this turn of the loop
    x1 = sweep(x)       #   #   @          # is still in the stage's ring
    x2 = sweep(x1)          @
    store x2                @

Where a tile's edge is not a boundary, the early stages also compute a halo beyond it, so tiles
need no locks. A recipe (`recipes`) lists the stages on a `Pipeline`, a `Pass` encodes them as a
program, and one compiled loop (`walk`) calls each stage's routine by its address.
"""
