"""Tiles, halos, transposes and failing together: the only code that imports mpi4py."""
