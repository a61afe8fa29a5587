"""Messages on 4, 16 and 64 ranks, and what they predict for many nodes."""

from documents import table
from scaling import count_messages, predicted_step

import nlmpi
from benchmarks.size import resized
from benchmarks.timing import WORKLOADS
from nlmpi.parallel.network import BANDWIDTH, LATENCY

RANKS = 64, 256, 1024, 4096
CELLS, RANKS_A_NODE = 16384, 64


def messages() -> str:
    jobs = {
        "`belt`, direct": (WORKLOADS["belt"], {"solver.convolution": "direct"}),
        "`encryption`, fft": (WORKLOADS["encryption"], {"solver.convolution": "fft"}),
        "The same, tolerance 1e-5": (WORKLOADS["encryption"], {"solver.convolution": "fft", "solver.tolerance": 1e-5}),
    }
    counts = {ranks: count_messages(ranks, list(jobs.values())) for ranks in (4, 16, 64)}
    rows = [
        [name, *(f"{c[n]['sent'][0]:.0f}; {c[n]['sent'][1] / 1e6:.2f}" for c in counts.values())]
        for n, name in enumerate(jobs)
    ]
    every = [counted for by_job in counts.values() for counted in by_job]
    exact = sum(counted["sent"] == counted["predicted"] for counted in every)
    found = table(["Messages; MB a step", *(f"{ranks} ranks" for ranks in counts)], rows)
    return f"{found}\n\nThe cost model gives {exact} of these {len(every)} pairs of counts exactly."


def prediction() -> str:
    encryption = resized("encryption", CELLS, "auto")
    cases = {"`belt`": resized("belt", CELLS, "auto"), "`encryption`": encryption}
    cases["The same, tolerance 1e-5"] = encryption[0], encryption[1] | {"solver.tolerance": 1e-5}
    rows = []
    for name, job in cases.items():
        (alone, _), *steps = (predicted_step(nlmpi.load(*job), ranks, RANKS_A_NODE) for ranks in (1, *RANKS))
        rows.append(
            [name, *(f"{alone / seconds / ranks:.0%}, {method}" for ranks, (seconds, method) in zip(RANKS, steps))]
        )
    found = table(["Predicted efficiency", *(f"{ranks} ranks" for ranks in RANKS)], rows)
    network = f"a latency of {LATENCY * 1e6:g} µs and {BANDWIDTH / 1e9:g} GB/s for each rank"
    return f"On {CELLS}² cells in nodes of {RANKS_A_NODE} ranks, with {network}:\n\n{found}"
