"""Formulas and loops as vectorised machine code.

`library`, `program` and `target` serve every run. The other modules import numba, and are loaded only
by the one rank that compiles, when the cache lacks something.
"""
