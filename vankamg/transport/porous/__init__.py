"""The parts of a permeability's measurement: its box, its solve, its fields and its grid error."""
