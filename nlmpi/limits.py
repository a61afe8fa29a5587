"""Bounds on input, far above real use, so that no file can hang or exhaust the machine."""

CASE_BYTES = 8 << 20
PLAN_BYTES = 128 << 20
TABLE_BYTES = 1 << 30
TRAJECTORY_ROWS = 10**8
LINE_LENGTH = 1_000_000
TOML_NESTING = 32
FORMULA_LENGTH = 20_000
FORMULA_NESTING = 100
FORMULA_OPERATIONS = 5_000
PARAMETERS = 1_000
PARAMETER_TEXT = 200_000
NAMED_TABLES = 256
# Fields, gauges, marks and storeys: a model makes several for each of its own tables.
MODELLED_TABLES = 4096
LINKS = 20_000
VERTICES = 200_000
# Pairs of lines or outlines on one layer of a drawing that cross, touch or hold each other.
CROSSINGS = 10**6
COORDINATE = 1e12
CELLS_AN_AXIS = 2**31 - 2**24
STEPS = 10**10
SNAPSHOTS = 10**6 - 1
RANDOM_STOPS = 10**5
TURNING_POINTS = 200
KERNEL_CELLS = 2 * 10**8
CELLS_ACROSS_A_MEAN = 1000
