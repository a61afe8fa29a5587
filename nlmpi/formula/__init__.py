"""Formulas as graphs: parsed from text, printed, differentiated, evaluated with NumPy, and lowered for compiling."""

# The functions are themselves written as formulas, so they add themselves to the operations once those exist.
import nlmpi.formula.functions  # noqa: F401
