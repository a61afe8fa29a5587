"""Every code block of the manual runs. tools/manual.py describes the convention."""

import re
from pathlib import Path

import manual
import pytest
from manual import run_page
from pages import PAGES, ROOT, PageError, read_blocks

PAGES_WITH_BLOCKS = [page for page in PAGES if "```" in page.read_text(encoding="utf-8")]
ROAD = """```toml
# road.toml
grid = { x = [0, 1], cells = [20] }
density.rho = { initial = "x", transport = [{ velocity = ["1"] }] }
time = { end = 0.1, dt = 0.01 }
```
"""
BROKEN = "```toml\n# Add to road.toml\ngrid.celts = 3\n```\n"


# Some pages launch ranks, but they have no `mpi` mark: CI would then run each once for each MPI.
@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_BLOCKS, ids=lambda page: page.stem)
def test_the_page_runs(page, tmp_path):
    run_page(page, tmp_path)


def run_text(text):
    Path("page.md").write_text(text, encoding="utf-8")
    Path("folder").mkdir()
    return run_page(Path("page.md"), Path("folder").absolute())


@pytest.mark.slow
def test_the_studies_of_an_hours_production_run_for_half_a_minute():
    blocks = [block for block in read_blocks(ROOT / "docs/lines.md") if block.tester == "tests/test_manual.py"]
    printed = run_text("".join(f"```sh\n{block.code.strip()} --set time.end=30\n```\n" for block in blocks))
    assert "trials.csv" in printed and "sweep.csv" in printed


def test_a_printed_number_may_differ_by_rounding_alone():
    sample = "error ... 1.4863e-06 at 0.5"
    assert manual.lines_not_printed(sample, "the error is 1.4862e-06 at 0.5") == []
    assert manual.lines_not_printed(sample, "the error is 1.4963e-06 at 0.5") == [sample]


def test_a_number_that_is_printed_roughly_may_differ_by_a_percent():
    page = "```sh\necho 127.2\n```\n<!-- printed roughly -->\n```text\n127.1\n```\n"
    assert run_text(page).strip() == "127.2"
    assert manual.lines_not_printed("127.1", "129.1", is_rough=True) == ["127.1"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```\nls\n```\n", "page.md:1: the language is ''"),
        ("Words.\n\n```bash\nls\n```\n", "page.md:3: the language is 'bash'"),
        ("```sh\nls\n", "belongs to no block"),
        ("<!-- printed -->\nWords.\n```text\n1\n```\n", "belongs to no block"),
        ("<!-- tested by: tests/none.py -->\n```sh\nls\n```\n", "does not exist"),
        ("```toml\ntime.end = 1\n```\n", "starts with `# NAME.toml`"),
        ("```sh\nfalse | cat\ntrue\n```\n", "exit status 1"),
        ("1. Step\n\n   ```python\n   1 / 0\n   ```\n", "ZeroDivisionError"),
        ("```sh\necho 0.125\n```\n<!-- printed -->\n```text\n0.12\n```\n", "not printed:\n0.12"),
        pytest.param(ROAD + BROKEN, "celts", marks=pytest.mark.slow),
        pytest.param(
            ROAD + BROKEN + "```sh\ntrue # nlmpi road.toml\n```\n" + ROAD, "page.md:7", marks=pytest.mark.slow
        ),
    ],
    ids=range(11),
)
def test_a_faulty_page_fails(text, complaint):
    with pytest.raises(PageError, match=re.escape(complaint)):
        run_text(text)


@pytest.mark.parametrize("text", ["```sh\nsleep 60\n```\n", "```python\nwhile True: pass\n```\n"], ids=range(2))
def test_a_block_that_hangs_fails(text, monkeypatch):
    monkeypatch.setattr(manual, "SECONDS_A_BLOCK", 0.1)
    with pytest.raises(PageError, match=r"within 0\.1 s"):
        run_text(text)


@pytest.mark.slow
def test_blocks_build_on_each_other():
    printed = run_text(
        ROAD
        + "```toml\n# Add to road.toml\ntime.end = 0.2\n```\n"
        + "```sh\nmpirun -n 64 python -m nlmpi \\\n  road.toml  # a comment\n```\n"
        + "```python\nimport nlmpi\nsteps = nlmpi.open_results('road').summary['steps']\n```\n"
        + "<!-- tested by: .ci/run -->\n```sh\nfalse\n```\n"
        + "```python\nprint('it took', steps, 'steps')\n```\n"
        + "<!-- printed -->\n```text\n...\nit ...  20 steps\n```\n"
    )
    assert "it took 20 steps" in printed
