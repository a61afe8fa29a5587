"""Readers of users' data files: text, tables and arrays. They know nothing of a case's keys."""
