"""Stokes flow through an image, as one scalar problem per velocity and one for the pressure."""
