"""Measure nlmpi, and rewrite the figures in docs/performance.md. All parts take over an hour on an idle machine."""

import argparse
import importlib

from nlmpi.parallel.launcher import limit_threads

PARTS = {
    "accuracy": ["accuracy"],
    "speed": ["peers", "limits", "ranks", "sparse"],
    "roads": ["roads"],
    "lines": ["lines"],
    "hall": ["hall"],
    "floor": ["floor"],
    "radius": ["radius"],
    "round_trips": ["round_trips"],
    "size": ["memory", "growth", "launches", "first_runs"],
    "studies": ["sweeps", "report"],
    "links": ["links"],
    "nodes": ["messages", "prediction"],
}
# These parts hold counts and predictions. Each of the others names its processor, so that it can be rerun alone.
UNTIMED = {"report", "messages", "prediction"}

if __name__ == "__main__":
    # Before NumPy is imported.
    limit_threads()
    from benchmarks.hardware import processor
    from documents import DOCS, replace_section

    modules = {part: module for module, parts in PARTS.items() for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: {' '.join(modules)}")
    chosen = parser.parse_args().parts
    print(f"Measuring on {processor()}.", flush=True)
    for part in chosen or modules:
        text = getattr(importlib.import_module(f"benchmarks.{modules[part]}"), part)()
        print(text or f"Skipped {part}; docs/performance.md says what it needs.", flush=True)
        if text:
            hardware = "" if part in UNTIMED else f"\n\n<sub>Measured on {processor()}.</sub>"
            replace_section(DOCS / "performance.md", part, text + hardware)
