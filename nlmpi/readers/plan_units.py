"""The units of length of plans."""

# In metres, by the names that the key `unit` takes.
PLAN_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
SURVEY_FOOT = 1200 / 3937
# In metres, by the code that a DXF file gives as $INSUNITS. The code 0 states no unit.
DXF_UNITS = {
    1: 0.0254,
    2: 0.3048,
    3: 1609.344,
    4: 1e-3,
    5: 1e-2,
    6: 1.0,
    7: 1e3,
    8: 2.54e-8,
    9: 2.54e-5,
    10: 0.9144,
    11: 1e-10,
    12: 1e-9,
    13: 1e-6,
    14: 0.1,
    15: 10.0,
    16: 100.0,
    21: SURVEY_FOOT,
    22: SURVEY_FOOT / 12,
    23: SURVEY_FOOT * 3,
    24: SURVEY_FOOT * 5280,
}
