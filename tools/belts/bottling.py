"""The layouts of a bottling line in lines/, and the flows of rigid parts on them, which lines/flows.json keeps."""

import json
import statistics
import tomllib
from pathlib import Path

from papers.runs import run

FOLDER = Path(__file__).parent / "lines"
FLOWS = FOLDER / "flows.json"
LINES = {
    "side": "Side transfer",
    "side_slow": "The same onto a belt of half the speed",
    "u_turn": "Onto a belt that runs back",
    "curve": "Curve of 180°",
    "plough45": "Diverter at 45°",
    "plough70": "Diverter at 70°",
    "chicane": "Chicane",
    "funnel": "Symmetric funnel",
}
FRICTIONS = 0, 0.2, 0.5
STARTS = 6


def rigid_flows(friction: float) -> dict[str, float]:
    """Parts a second on each layout, as they were last simulated."""
    kept = json.loads(FLOWS.read_text(encoding="utf-8"))
    return {name: kept[name][f"{friction:g}"]["flow"] for name in LINES}


def simulate_rigid_flows() -> None:
    """Rewrite the kept flows. This alone needs pymunk."""
    flows = {name: {friction: _simulated(name, friction) for friction in FRICTIONS} for name in LINES}
    FLOWS.write_text(json.dumps(flows, indent=1) + "\n", encoding="utf-8")


def _simulated(name: str, friction: float) -> dict[str, float]:
    """The mean flow over the starts, its standard error, and the share of the parts that arrived."""
    from belts.rigid import RigidParts, flow
    from belts.rigid_layout import RigidLayout

    layout = RigidLayout(tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8")))
    runs = [RigidParts(layout, friction, seed).leaving_times() for seed in range(STARTS)]
    flows = list(map(flow, runs))
    return {
        "flow": round(statistics.mean(flows), 2),
        "standard_error": round(statistics.stdev(flows) / STARTS**0.5, 2),
        "arrived": round(statistics.mean(map(len, runs)) / layout.count, 3),
    }


def flow_errors(model: str, friction: float) -> dict[str, float]:
    """For each layout: by what share the throughput of a conveyor model exceeds the flow of the rigid parts."""
    overrides = {"conveyor.model": model} | ({"conveyor.friction": friction} if friction else {})
    return {
        name: run(FOLDER / f"{name}.toml", overrides).summary["throughput"] / flow - 1
        for name, flow in rigid_flows(friction).items()
    }
