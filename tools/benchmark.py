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
            replace_section(DOCS / "performance.md", part, text)
    # The page's heading speaks for all its figures.
    if not chosen:
        replace_section(DOCS / "performance.md", "hardware", f"**Hardware:** {processor()}.")
