"""report.html: what it says is what the run saved, in the order in which an engineer reads it."""

import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from helpers import DATA, TRAFFIC, write_case
from PIL import Image
from pytest import approx

import nlmpi
from nlmpi.report.html.assumptions import assumptions_of
from nlmpi.report.html.content import embedded
from nlmpi.report.pictures import Pictures

pytestmark = pytest.mark.slow

FLOOR = {"x": [0, 6], "y": [0, 4]}
BUILDING = {
    "grid": {"spacing": 0.5},
    "time": {"end": 120, "until": "inside < 0.4"},
    "output": {"every": 20},
    "crowd": {
        "law": "hurried",
        "storey": {"ground": {"walkable": FLOOR}, "first": {"walkable": FLOOR}},
        "stair": {
            "main": {
                "length": 5,
                "speed": 0.6,
                "ends": [
                    {"storey": "first", "line": [[6, 0], [6, 1.2]]},
                    {"storey": "ground", "line": [[6, 2], [6, 3.2]]},
                ],
            }
        },
        "exit": {
            "street": {"storey": "ground", "line": [[0, 1], [0, 2.5]], "flow": 0.8},
            "yard": {"storey": "ground", "line": [[2, 4], [3, 4]], "closed": "t > 7"},
        },
        "group": {
            "staff": {"storey": "first", "count": 20, "area": FLOOR, "delay": [2.5, 12]},
            "guests": {"storey": "ground", "count": 9, "area": FLOOR, "delay": 4, "speed": 0.9, "exits": ["street"]},
        },
    },
}
LINE = {
    "grid": {"spacing": 0.06},
    "time": {"end": 12},
    "output": {"every": 4},
    "conveyor": {
        "model": "contact",
        "friction": 0.2,
        "belt_friction": 0.3,
        "part": {"cans": {"diameter": 0.066, "mass": 0.4}},
        "belt": {"main": {"area": {"x": [0, 1.8], "y": [0, 0.48]}, "speed": "0.4 - 0.1*eye", "direction": 0}},
        "diverter": {"gate": {"line": [[1.2, 0], [1.2, 0.48]], "schedule": [[0, 1], [6, 0]]}},
        "feeder": {"filler": {"area": {"x": [0, 0.24], "y": [0, 0.48]}, "rate": "8*packer_up"}},
        "sensor": {"eye": {"area": {"x": [0.6, 0.72], "y": [0, 0.48]}, "on": 0.7, "off": 0.4}},
        "outlet": {
            "packer": {
                "area": {"x": [1.62, 1.8], "y": [0, 0.48]},
                "rate": 12,
                "stops": {"mtbf": 6, "mttr": 2, "seed": 1},
            }
        },
    },
}
ROAD = TRAFFIC | {"parameters": {"c": 0.5}, "gauge": {"passed": {"line": 0.5}}, "output": {"every": 0.04}}
ROAD["density"] = {"rho": TRAFFIC["density"]["rho"] | {"initial": "c + 0.1*sin(2*pi*x)"}}
SEARCH = "optimize", "my.toml", "--vary", "parameters.c=0.1:0.4", "-o", "o", "--tolerance", 0.05


class Reading(HTMLParser):
    """A report as its reader sees it: the text of each part by its id, the leading figures, and the tables."""

    def __init__(self, folder):
        super().__init__()
        self.html = Path(folder, "report.html").read_text(encoding="utf-8")
        self.parts, self.figures, self.tables, self.tags = {}, {}, {}, set()
        self._part = self._cell = None
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        if tag in ("section", "details"):
            self._part = attributes["id"]
            self.parts[self._part] = ""
        elif tag == "table":
            self._rows = self.tables[self._part, attributes["aria-label"]] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th", "dt", "dd"):
            self._cell, self._is_figure = "", attributes.get("class") == "value"

    def handle_data(self, data):
        if self._part:
            self.parts[self._part] += data
        if self._cell is not None:
            self._cell += data

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(self._cell)
        elif tag == "dt":
            self._label = self._cell
        elif tag == "dd" and self._is_figure:
            self.figures[self._label] = self._cell

    def rows(self, part, caption):
        return {first: rest for first, *rest in self.tables[part, caption][1:]}


@pytest.fixture
def report(nlmpi_command):
    def read(folder):
        nlmpi_command("report", folder)
        return Reading(folder)

    return read


def numbers(*texts):
    """The number that each text starts with."""
    return [float(text.split()[0]) for text in texts]


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_a_building(nlmpi_command, report):
    nlmpi_command(write_case(BUILDING))
    page, summary = report("my"), summary_of("my")
    assert list(page.parts) == ["answer", "assumptions", "results", "solver", "case"]
    label, value = next(iter(page.figures.items()))
    assert (label, value) == ("Evacuation time", f"{summary['evacuation_time']:.4g} s")
    assert all(words in page.parts["answer"] for words in ("hurried", "2.49 people/m/s", "nearly twice"))
    assert "--measure evacuation_time" in page.parts["answer"]
    assert "0.5 \u00d7 0.5 m, on 2 storeys and 1 stair" in page.parts["assumptions"]
    assert page.rows("assumptions", "People") == {
        "staff": ["all", "20", "2.5 to 12", "1.34 (0.60)"],
        "guests": ["street", "9", "4", "0.90 (0.60)"],
    }
    assert page.rows("assumptions", "Closures and limits") == {
        "exit street": ["passes at most 0.8 people/s"],
        "exit yard": ["closed while t > 7"],
    }
    passages = page.rows("results", "Exits, doors and stairs")
    assert list(passages) == ["exit street", "exit yard", "stair main"]
    for row in "exit street", "stair main":
        gauge = summary["gauges"][row.split()[1]]
        expected = [gauge[key] for key in ("width", "capacity", "value", "flow", "last")]
        assert numbers(*passages[row]) == approx(expected, abs=0.005, rel=0.003)
    for label, storey in summary["storeys"].items():
        found = numbers(*page.rows("results", "Storeys")[label])
        assert found == approx([storey["remaining"], storey["clearing_time"]], abs=0.05)
    assert "Worst level of service" in page.parts["results"]
    assert "godunov" in page.parts["solver"] and "godunov" not in page.html.split("<details")[0]


def test_a_building_that_is_not_emptied_has_no_evacuation_time(nlmpi_command, report):
    nlmpi_command(write_case(BUILDING), "--set", "time.end=5")
    page = report("my")
    assert page.figures["Evacuation time"] == "Not evacuated"
    assert f"{summary_of('my')['remaining']['inside']:.1f} still inside" in page.parts["answer"]


def test_an_entrance_is_listed_once_with_its_rate():
    entrance = {"storey": "ground", "area": FLOOR, "group": "guests", "schedule": [[0, 2], [10, 0]]}
    assumed = assumptions_of(nlmpi.load(BUILDING, {"crowd.entrance.side": entrance, "crowd.routing": "quickest"}), {})
    assert [one.rows for one in assumed.listings if one.caption == "Entrances"] == [[["side", "guests", "2*(t < 10)"]]]
    assert "quickest" in dict(assumed.facts)["Routes"]


def assumed_facts(*case):
    return dict(assumptions_of(nlmpi.load(*case), {}).facts)


def assumed_rows(case, overrides, caption):
    (listing,) = (one for one in assumptions_of(nlmpi.load(case, overrides), {}).listings if one.caption == caption)
    return {first: rest for first, *rest in listing.rows}


def test_a_building_states_its_stairs_and_what_it_changed_in_the_law():
    facts = assumed_facts(BUILDING)
    assert facts["Stairs"] == "main: 5 m to walk, and 1.2 m wide."
    assert "whole width" in facts["Boundary layers"] and "Changes to the law" not in facts
    changed = {"crowd.law": "sfpe", "crowd.speed": 1.1, "crowd.jam_density": 4.5, "crowd.boundary_layer": 0.1}
    facts = assumed_facts(BUILDING, changed)
    assert "lose 0.1 m" in facts["Boundary layers"] and "0.15" not in facts["Speed law"]
    assert "1.1 m/s" in facts["Changes to the law"] and "4.5 people" in facts["Changes to the law"]


@pytest.mark.parametrize(
    ("exit", "rule"),
    [
        ({"line": [[0, 3], [0, 4], [1, 4]], "flow": 0.9}, "passes at most 0.9 people/s"),
        ({"line": [[0, 0], [5, 0]], "flow": 2, "closed": "t > 3"}, "closed while t > 3; passes at most 2 people/s"),
        ({"line": [[2, 4], [3, 4]], "flow": 0}, "closed throughout"),
    ],
)
def test_the_rule_of_a_bent_or_wide_exit_is_that_of_the_whole_exit(exit, rule):
    rows = assumed_rows(BUILDING, {"crowd.exit.yard": exit | {"storey": "ground"}}, "Closures and limits")
    assert rows["exit yard"] == [rule]


def test_a_building_states_its_barriers_and_its_steering():
    groups = {key: {"count": 5, "area": FLOOR} for key in ("staff", "guests")}
    crowd = {"law": "sfpe", "walkable": FLOOR, "group": groups, "exit": {"door": {"line": [[6, 1], [6, 2.5]]}}}
    room = {"grid": {"spacing": 0.5}, "time": {"end": 10}, "crowd": crowd}
    assert "Steering" not in assumed_facts(room)
    barrier = {"line": [[3, 0], [3, 2]], "stops": ["guests"], "closed": "t <\n  5"}
    facts = assumed_facts(room, {"geometry.barrier.rope": barrier, "crowd.sight": 2})
    assert facts["Barrier rope"] == "It stops guests while t < 5."
    assert "sets sight = 2." in facts["Steering"]


def test_a_line_states_its_guides_and_is_not_misled_by_the_name_of_a_parameter():
    guide = {"conveyor.guide.rail": {"line": [[0.8, 0.2], [1, 0.2]], "schedule": [[0, 0], [3, 1]]}}
    assert assumed_rows(LINE, guide, "Gates, diverters and guides")["guide rail"] == ["all", "while t >= 3"]
    facts = assumed_facts(LINE, {"parameters.belt_friction": 0.9})
    assert "the coefficient is 0.3." in facts["Friction"]


def test_a_line_states_its_parts_and_its_friction_as_they_were_given():
    facts = assumed_facts(LINE, {"conveyor.friction": 0.4})
    assert "diameter of 66 mm" in facts["Size of cans"] and "friction is 0.4" in facts["Rolling"]
    boxes = {"conveyor.friction": 0.4, "conveyor.part": {"cans": {"size": [0.09, 0.06], "mass": 1}}, "notes.Plan": "C"}
    boxes["notes.Site"] = "North\n\thall\n"
    facts = assumed_facts(LINE, boxes)
    assert "90 by 60 mm" in facts["Size of cans"] and "of 0.4." in facts["Friction"] and "Rolling" not in facts
    assert facts["Plan"] == "C" and facts["Site"] == "North hall"


def test_a_line(nlmpi_command, report):
    nlmpi_command(write_case(LINE))
    page, summary = report("my"), summary_of("my")
    packer, force = summary["gauges"]["packer"], summary["gauges"]["gate_force"]
    assert list(page.figures) == ["Delivered", "Mean rate", "Highest force on gate"]
    assert packer["value"] > 10 and force["highest"] > 1
    expected = [packer["value"], packer["mean_rate"], force["highest"]]
    assert numbers(*page.figures.values()) == approx(expected, rel=0.005)
    assert numbers(*page.rows("results", "Outlets")["packer"]) == approx(expected[:2], rel=0.005)
    times = list(summary["machines"]["packer"].values())
    assert numbers(*page.rows("results", "Machines")["packer"]) == approx(times, abs=0.05)
    forces = page.rows("results", "Forces on gates and diverters")["gate"]
    assert numbers(*forces) == approx([force["highest"], force["value"]], rel=0.001)

    assumed = page.parts["assumptions"]
    assert all(words in assumed for words in ("Hard contact", "a coefficient of 0.2.", "the coefficient is 0.3."))
    assert page.rows("assumptions", "Belts") == {"main": ["0.4 - 0.1*eye"]}
    assert page.rows("assumptions", "Feeders") == {"filler": ["cans", "8*packer_up"]}
    assert page.rows("assumptions", "Machines") == {"packer": ["12", "at random: MTBF 6 s, MTTR 2 s, seed 1"]}
    assert page.rows("assumptions", "Gates, diverters and guides") == {"gate": ["all", "while t < 6"]}
    assert page.rows("assumptions", "Sensors") == {"eye": ["0.7", "0.4"]}

    (panel,) = (axes for axes in Pictures(Path("my")).overview().axes if axes.get_ylabel() == "force (N)")
    assert panel.lines[0].get_ydata().max() == approx(force["highest"])


def test_a_general_case_has_its_equation_and_its_gauges(nlmpi_command, report):
    nlmpi_command(write_case(ROAD), "--set", "time.dt=0.04")
    page, summary = report("my"), summary_of("my")
    assert float(page.figures["Gauge passed"]) == approx(summary["gauges"]["passed"]["value"], rel=1e-5)
    assert float(page.figures["Mass of rho"]) == approx(summary["mass"]["rho"]["final"], rel=1e-5)
    for words in "rho_t + (rho*(1 - A))_x = 0", "[0, 0.2], with the kernel 1 - 3*x", "left, right: periodic":
        assert words in page.parts["assumptions"]
    assert list(page.parts)[:2] == ["answer", "warnings"]
    assert summary["warnings"] and all(text in page.parts["warnings"] for text in summary["warnings"])


@pytest.mark.parametrize("status", ["stopped", "running", "failed"])
def test_an_unfinished_run_claims_no_answer(status, report):
    nlmpi.run(nlmpi.load(BUILDING), "my", callback=lambda state: state.step == 20)
    summary = summary_of("my")
    if status != "stopped":
        summary = {key: summary[key] for key in ("time", "steps", "warnings", "versions")}
        Path("my/summary.json").write_text(json.dumps(summary | {"status": status, "error": "the disk is full"}))
    page = report("my")
    assert page.figures == {"No answer": "Not finished"} and "The unfinished run" in page.parts["results"]
    assert ("the disk is full" in page.parts["answer"]) == (status == "failed")
    assert page.rows("assumptions", "People")["staff"][2] == "2.5 to 12"


@pytest.mark.parametrize("sample", ["format-1", "format-1-automatic-step"])
def test_a_folder_of_the_first_release_gets_a_report(sample, report):
    page = report(shutil.copytree(DATA / sample, "old"))
    assert page.figures == {"No answer": "Not finished"} and "_t + " in page.parts["assumptions"]


@pytest.mark.parametrize(
    "option, goal, stated",
    [
        ("--minimize", "mass.rho.final", "Make mass.rho.final as low as possible"),
        ("--maximize", "mass.rho.final", "Make mass.rho.final as high as possible"),
        ("--target", "mass.rho.final=0.3", "Bring mass.rho.final to 0.3."),
        ("--fit", "passed=counts.csv", "Fit the gauge passed to the measurements in counts.csv"),
    ],
)
def test_a_search_states_its_goal_and_its_answer(option, goal, stated, nlmpi_command, report):
    write_case(ROAD)
    Path("counts.csv").write_text("time,passed\n0.1,0.02\n0.2,0.04\n")
    printed = nlmpi_command(*SEARCH, option, goal)
    page, best = report("o"), json.loads(Path("o/best.json").read_text())
    assert stated in page.parts["answer"] and "parameters.c, from 0.1 to 0.4" in page.parts["answer"]
    assert {label: float(value) for label, value in page.figures.items()} == approx(best, rel=1e-5)
    assert float(page.rows("results", "Mass balance")["rho"][0]) == approx(best["parameters.c"], rel=1e-5)
    assert ("lies at a bound" in page.parts.get("warnings", "")) == ("lies at a bound" in printed)
    assert ("lies at a bound" in printed) == (option in ("--minimize", "--maximize"))


def test_a_resumed_search_states_its_latest_goal_and_warnings(nlmpi_command, report):
    write_case(ROAD)
    nlmpi_command(*SEARCH, "--target", "mass.rho.final=0.9")
    assert "the target 0.9 was not reached" in report("o").parts["warnings"]
    nlmpi_command(*SEARCH, "--target", "mass.rho.final=0.3", "--resume")
    page = report("o")
    assert "to 0.3." in page.parts["answer"] and "warnings" not in page.parts

    definition = json.loads(Path("o/study.json").read_text())
    del definition["goal"]
    Path("o/study.json").write_text(json.dumps(definition))
    assert "did not save" in report("o").parts["answer"]


def test_a_sweep_states_what_was_varied(nlmpi_command, report):
    nlmpi_command("sweep", write_case(ROAD), "--vary", "parameters.c=0.3,0.2,0.4", "--measure", "mass.rho.final")
    page = report("my-sweep")
    assert "parameters.c = 0.3, 0.2, 0.4" in page.parts["answer"] and page.figures == {"mass.rho.final": "0.2 to 0.4"}
    assert "Lowest with parameters.c = 0.2." in page.parts["answer"]
    assert page.rows("study", "Runs")["0.4"] == ["0.4", "finished", "0002"]


@pytest.mark.parametrize(
    "words",
    [
        (*SEARCH, "--minimize", "steps"),
        ("sweep", "my.toml", "--vary", "parameters.c=0.2,0.3", "--measure", "steps", "-o", "o"),
    ],
)
def test_a_study_that_was_stopped_claims_no_answer(words, nlmpi_command, report):
    write_case(ROAD)
    nlmpi_command(*words, "--wall-time", 0.001, status=75)
    assert report("o").figures == {"No answer": "Not finished"}


def test_a_convergence_study_and_its_finest_run_have_the_error_bar(nlmpi_command, report):
    path = "gauges.passed.value"
    printed = nlmpi_command("converge", write_case(ROAD), "--measure", path, "--levels", 3, "-o", "c")
    bar = re.search(rf"{path} = (\S+ ± \S+)", printed)[1]
    study, finest, coarser = report("c"), report("c/level-2"), report("c/level-1")
    assert study.figures == {path: bar} and next(iter(finest.figures.items())) == (path, bar)
    assert "±" not in coarser.parts["answer"] and "no error bar" in coarser.parts["answer"]
    assert "no error bar" not in study.parts["answer"] + finest.parts["answer"]
    by_grid = study.rows("study", "Values by grid")
    assert list(by_grid) == ["0.02", "0.01", "0.005"] and "200 cells" in study.parts["assumptions"]
    expected = [summary_of(f"c/level-{level}")["gauges"]["passed"]["value"] for level in range(3)]
    assert [float(value) for (value,) in by_grid.values()] == approx(expected, rel=1e-5)


def test_each_variant_of_a_convergence_study_has_its_own_answer(nlmpi_command, report):
    words = "converge", write_case(ROAD), "--vary", "parameters.c=0.2,0.3", "--levels", 3, "-o", "c"
    nlmpi_command(*words)
    orders = report("c").figures
    assert list(orders) == [f"Observed order, with parameters.c = {c}" for c in (0.2, 0.3)]
    assert numbers(*orders.values()) == approx([1, 1], abs=0.1)
    nlmpi_command(*words, "--resume", "--measure", "mass.rho.final", "--measure", "steps")
    figures = report("c").figures
    assert figures["steps, with parameters.c = 0.2"] == "Does not converge"
    assert numbers(report("c/variant-1/level-2").figures["mass.rho.final"]) == approx([0.3])


def test_users_text_stays_text(nlmpi_command, report):
    text = "<i>\"&'</i>"
    labels = {"title": text, "notes": {text: text}, "units": {"time": text, "amount": text}}
    write_case(ROAD | labels | {"gauge": {text: {"line": 0.5}}})
    nlmpi_command("my.toml")
    nlmpi_command("sweep", "my.toml", "--vary", "units.length=<i>,m", "--measure", "steps")
    run, sweep = report("my"), report("my-sweep")
    assert f"Gauge {text}" in run.figures and text in run.rows("results", "Gauges") and text in run.parts["assumptions"]
    assert "<i>" in sweep.rows("study", "Runs")
    for page in run, sweep:
        assert "i" not in page.tags and not re.search(r'(src|href)="(?!data:)|url\(|@import', page.html)


def test_a_speckled_picture_stays_small():
    noise = np.random.default_rng(0).integers(0, 256, (900, 1200, 3), np.uint8)
    assert len(embedded(Image.fromarray(noise))) < 300_000


PROBE = """<script>addEventListener("load", async () => {
    const wait = milliseconds => new Promise(resume => setTimeout(resume, milliseconds));
    const visible = () => frames.filter(one => one.offsetHeight).map(one => one.dataset.time);
    document.body.style.width = "340px";
    const seen = {title: document.title, injected: document.querySelectorAll("#broken").length};
    seen.loaded = [...document.images].every(one => one.naturalWidth > 100);
    seen.width = document.body.scrollWidth;
    slider.value = 4; slider.dispatchEvent(new Event("input"));
    seen.dragged = visible();
    button.focus();
    seen.focused = document.activeElement.tagName;
    button.click();
    await wait(1.5 * FRAME_MILLISECONDS);
    seen.playing = [...visible(), button.textContent, slider.getAttribute("aria-valuetext")];
    await wait(FRAME_MILLISECONDS);
    button.click();
    await wait(3 * FRAME_MILLISECONDS);
    seen.paused = [...visible(), button.textContent];
    document.body.textContent = encodeURIComponent(JSON.stringify(seen));
})</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_the_slider_plays_and_text_stays_text(nlmpi_command, report):
    title = "<script>document.title='broken'</script> & </pre><b id=broken>"
    nlmpi_command(write_case(ROAD | {"title": title}))
    probe = Path("probe.html").absolute()
    probe.write_text(report("my").html.replace("</body>", PROBE + "</body>"), encoding="utf-8")
    browser = ["chromium", "--headless", "--no-sandbox", "--disable-background-networking", "--user-data-dir=profile"]
    browser += ["--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=10000", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(browser, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(unquote(re.search(r"<body[^>]*>([^<\s]*)", dom)[1]))
    assert seen.pop("width") <= 375
    assert seen == {
        "title": title,
        "injected": 0,
        "loaded": True,
        "dragged": ["t = 0.16"],
        "focused": "BUTTON",
        "playing": ["t = 0.2", "Pause", "t = 0.2"],
        # After the last snapshot it starts again.
        "paused": ["t = 0", "Play"],
    }
