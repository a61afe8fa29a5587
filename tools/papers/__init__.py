"""The published experiments, run on the bundled cases. Each module has the printed figures and a `report`."""
