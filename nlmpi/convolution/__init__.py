"""Weighted sums over a neighbourhood: the methods behind one small interface, and the choice between them."""
