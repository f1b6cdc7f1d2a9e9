"""Cycles, Krylov methods and stopping, over the verbs of a level. No back end is known here."""
