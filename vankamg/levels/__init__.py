"""The kinds of level, and the planner that chooses among them."""
