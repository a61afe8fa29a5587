"""The `nlmpi` command: with `report`, the only code that prints or exits."""
