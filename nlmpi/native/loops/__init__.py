"""The hot loops that do not depend on a case's formulas. `Library.loop("file.function")` loads one.

They are written in the subset of Python that `native/translate.py` describes.
"""
