"""Boxes of one fluid: a cycle that relaxes velocities and pressure together."""
