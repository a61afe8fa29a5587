"""Formulas as graphs: parsed from text, differentiated, and evaluated with NumPy."""
