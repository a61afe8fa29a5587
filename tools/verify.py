"""Rerun the five papers' experiments and rewrite docs/verification.md. It takes about a quarter of an hour."""

import argparse
import importlib

from documents import DOCS

PAPERS = "rossi", "aggarwal", "beckers", "blandin", "buerger"
INTRODUCTION = """# Verification

`tools/env python tools/verify.py` writes this page from runs of the bundled cases. The coarse rows of each table are
also tests. A setting marked **fitted** is not stated in the paper: it was found by matching the printed table, and the
authors have not confirmed it. The papers are listed in [the method](method.md#sources).
"""

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    sections = [INTRODUCTION]
    for paper in PAPERS:
        print(paper, flush=True)
        sections.append(importlib.import_module(f"papers.{paper}").report())
    (DOCS / "verification.md").write_text("\n".join(sections), encoding="utf-8")
