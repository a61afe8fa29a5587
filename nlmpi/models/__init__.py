"""Conveyors and crowds: keys in physical units that expand to a general case."""
