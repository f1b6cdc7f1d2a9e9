"""Masks, varying drag and ranks: a scalar cycle for each velocity and one for the pressure."""
