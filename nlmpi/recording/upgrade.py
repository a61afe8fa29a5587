"""The values that earlier releases saved with a state, as today's parts register them."""

from typing import Any

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.output.folder import Folder
from nlmpi.output.series import read_series
from nlmpi.recording.crossing_times import CrossingTimes
from nlmpi.recording.flows import Accounts
from nlmpi.recording.passages import HALVINGS_FOR_DEPARTURES, items_departed


def upgraded(saved: dict[str, Any], case: Case, folder: Folder) -> dict[str, Any]:
    """Some releases kept the steppers' values under `memory`, and read flows off the rows of the series."""
    values = {**saved.get("memory", {}), **saved}
    if "passages" not in values:
        values["passages"] = _passages_from_rows(saved, case, folder)
    return values


def _passages_from_rows(saved: dict[str, Any], case: Case, folder: Folder) -> dict[str, Any]:
    now = saved["clock"]["time"]
    accounts = Accounts.of(np.array(saved["accounts"]), len(case.densities))
    departures = CrossingTimes(HALVINGS_FOR_DEPARTURES)
    departures.add(*np.array([(0.0, 0.0), *saved["departures"], (now, items_departed(case, accounts))]).T)
    series = read_series(folder.series) if folder.series.is_file() else {}
    gauges = {}
    for gauge, account in zip(case.gauges, accounts.gauges):
        if gauge.counts_passage:
            rows = [row for row in zip(series.get("time", ()), series.get(gauge.name, ())) if row[0] < now]
            times, counts = np.array([(0.0, 0.0), *rows, (now, account.sum())]).T
            gains, losses = CrossingTimes(), CrossingTimes()
            gains.add(times, counts)
            losses.add(times, -counts)
            gauges[gauge.name] = [gains.save(), losses.save()]
    return {"departures": departures.save(), "gauges": gauges}
