"""The architecture and the manual, held against the code."""

import ast
import functools
import graphlib
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from pictures import first_case

import nlmpi
from nlmpi.case import queues, read, read_domain, read_equation, read_fields, read_gauges, read_nonlocal, shapes
from nlmpi.case.links import CROSSING_KEYS, LINK_KEYS
from nlmpi.case.marks import MARK_KEYS
from nlmpi.case.read_variables import VARIABLE_KEYS
from nlmpi.cli.arguments import COMMANDS
from nlmpi.loading import bundled_cases
from nlmpi.models import crowd
from nlmpi.models.buildings import doors, exits, stairs, storeys
from nlmpi.models.conveyors import belts, conveyor, diverters, outlets, sensors

ROOT = Path(__file__).parents[1]
LAYERS = """version errors limits box cache formula numerics readers case geometry models loading native parallel
convolution schemes output planning tile fields runtime stepping features recording simulation study report api
cli __main__ __init__""".split()


@functools.cache
def modules():
    """All the nodes of each module's syntax tree, by its name."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("nlmpi/**/*.py")}
    return {module: list(ast.walk(ast.parse(path.read_text(encoding="utf-8")))) for module, path in paths.items()}


def imports():
    for module, nodes in modules().items():
        layer = module.split(".")[1]
        for statement in nodes:
            if isinstance(statement, ast.ImportFrom | ast.Import):
                prefix = f"{statement.module}." if isinstance(statement, ast.ImportFrom) else ""
                yield from ((layer, (prefix + alias.name).split(".")) for alias in statement.names)


def test_a_layer_imports_only_from_those_below_it():
    assert [
        (layer, name) for layer, name in imports() if name[0] == "nlmpi" and LAYERS.index(name[1]) > LAYERS.index(layer)
    ] == []
    assert {layer for layer, name in imports() if name[0] == "mpi4py"} == {"parallel"}
    assert {layer for layer, name in imports() if name[0] in ("llvmlite", "numba")} == {"native"}


def test_no_modules_import_each_other_in_a_circle():
    imported = {}
    for module, nodes in modules().items():
        statements = [one for one in nodes if isinstance(one, ast.ImportFrom)]
        names = {one.module for one in statements} | {f"{one.module}.{a.name}" for one in statements for a in one.names}
        imported[module] = names & modules().keys()
    assert len(list(graphlib.TopologicalSorter(imported).static_order())) == len(modules())


def test_no_two_classes_have_one_name():
    names = Counter(node.name for nodes in modules().values() for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_other_layers_use_a_stepper_by_three_names_and_write_to_none():
    outside = [nodes for module, nodes in modules().items() if not module.startswith("nlmpi.stepping.")]
    attributes = [node for nodes in outside for node in nodes if isinstance(node, ast.Attribute)]
    uses = [node for node in attributes if ast.unparse(node.value).endswith("stepper")]
    assert {node.attr for node in uses} == {"advance", "check", "describe"}
    assert all(isinstance(node.ctx, ast.Load) for node in uses)


def test_the_files_that_the_manual_names_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    named = set(re.findall(r"`(?:nlmpi/)?((?:\w+/)+\w+\.py)`", text)) - {"models/swarm.py", "tests/test_swarm.py"}
    named -= {"schemes/rain.py", "features/exposure.py"}
    assert named and [name for name in named if not any((top / name).exists() for top in (ROOT, ROOT / "nlmpi"))] == []


def test_the_manual_names_every_key_command_and_case():
    manual = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md"))
    in_code = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    keys = [
        read.SECTIONS,
        read_domain.GRID_KEYS,
        read_nonlocal.TERM_KEYS,
        read_equation.DENSITY_KEYS,
        read_gauges.GAUGE_KEYS,
        read_gauges.RATING_KEYS,
        read_equation.TRANSPORT_KEYS,
        read.TIME_KEYS,
        read.SOLVER_KEYS,
        read.OUTPUT_KEYS,
        queues.ARRIVAL_KEYS,
    ]
    keys += [*read_fields.FIELD_KEYS.values(), *shapes.SHAPE_KEYS.values(), conveyor.KEYS, conveyor.PART_KEYS]
    keys += [
        belts.BELT_KEYS,
        diverters.DIVERTER_KEYS,
        read_domain.GEOMETRY_KEYS,
        read_domain.BARRIER_KEYS,
        crowd.KEYS,
        crowd.GROUP_KEYS,
        doors.DOOR_KEYS,
        exits.EXIT_KEYS,
        stairs.STAIR_KEYS,
        storeys.STOREY_KEYS,
        outlets.OUTLET_KEYS,
        sensors.SENSOR_KEYS,
        MARK_KEYS,
        VARIABLE_KEYS,
        LINK_KEYS,
        CROSSING_KEYS,
        *COMMANDS,
        *bundled_cases(),
    ]
    assert set(" ".join(keys).split()) - in_code == set()


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", ["README.md", "docs/conveyor.md", "docs/crowd.md", "docs/lines.md"])
def test_the_printed_cases_load(page):
    assert nlmpi.load(tomllib.loads(first_case(ROOT / page))).time.end > 0


def test_links_to_headings_lead_to_one():
    def headings(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    links = [
        (page.parent / target if target else page, heading)
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
        for target, heading in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert links and [(page.name, heading) for page, heading in links if heading not in headings(page)] == []
