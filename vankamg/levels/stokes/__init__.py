"""Levels for a box of one fluid, which relax the velocities and the pressure together."""
