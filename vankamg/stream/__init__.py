"""Streaming a chain of stencil operations through the cache, in one pass over memory.

A thread walks through a tile plane by plane. Each stage keeps its last few planes in a ring,
and runs just far enough ahead of the stages that read it. Only loads and stores touch the
fields. At any edge of a tile that is not a wall, early stages compute a halo beyond it.
docs/architecture.md works through one pass.
"""
