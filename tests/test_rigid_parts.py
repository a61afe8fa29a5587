"""The contact model against the kept flows of rigid cans, on the layouts of a bottling line."""

import numpy as np
import pytest
from belts.bottling import flow_errors


@pytest.mark.slow
@pytest.mark.parametrize("friction", [0, 0.2])
def test_flows_are_close_to_those_of_rigid_cans(friction):
    errors = flow_errors("contact", friction)
    sizes = np.abs(list(errors.values()))
    assert sizes.mean() < 0.06 and sizes.max() < 0.12, errors
