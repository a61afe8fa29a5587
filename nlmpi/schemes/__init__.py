"""The discretisation, written as formulas on neighbouring cells. Nothing here knows of MPI or of memory."""
