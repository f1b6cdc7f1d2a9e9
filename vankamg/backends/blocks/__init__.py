"""The block preconditioner for Stokes flow: a scalar cycle for each velocity and the pressure."""
