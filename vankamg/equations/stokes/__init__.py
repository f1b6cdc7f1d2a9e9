"""Stokes flow, on a staggered grid."""
