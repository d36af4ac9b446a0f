"""Imports point one way, along the path of an event."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support.helpers import ROOT

# A part of a folder may import the parts after a later slash, and none beside it. * is all the others.
LAYERS = {
    "": "__main__ / cli / __init__ / api kafka web / output files observer / decode / engine / config maths"
    " / advisory / code_cache errors samples text / uncompiled",
    "engine": "backtest checkpoint / engine / admission changes / board / current drift voters / update / counts"
    " / timing / corrections roster / state / events messages times",
    "files": "read / formats / tables / input_file warnings / detect / opening stream / chunk progress",
    "kafka": "service reset / startup supervisor export redrive / access task monitor"
    " / commit task_writer input_trial resent / batch_faults / consumer outbox membership sample state"
    " / registry / deserializer / topics"
    " / size_limits warm_up rejected task_notes / clients",
    "kafka.clients": "choose admin / connecting reader / confluent kafka_python / workarounds oauth"
    " / timeouts web_service / interface security",
    "maths": "diagnostics / *",
}
# The engine and the maths do no I/O and read no clock.
IMPURE = {"os", "sys", "io", "pathlib", "socket", "time", "logging", "threading", "random", "secrets"}


def imported_by(source):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


@pytest.fixture(scope="module")
def imports():
    paths = (ROOT / "streamer").rglob("*.py")
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imported_by(path.read_text(encoding="utf-8")))
        for path in paths
    }


@pytest.fixture(scope="module")
def graph(imports):
    def module_of(name):
        parent = name.rpartition(".")[0]
        return next(each for each in (name, parent, f"{parent}.__init__", "streamer.__init__") if each in imports)

    return {
        module: {module_of(name) for name in names if name.startswith("streamer.")} for module, names in imports.items()
    }


def against_the_layers(graph):
    for folder, layers in LAYERS.items():
        prefix = f"streamer.{folder}." if folder else "streamer."
        depths = {part: depth for depth, layer in enumerate(layers.split("/")) for part in layer.split()}
        for module, targets in graph.items():
            for target in targets:
                if module.startswith(prefix) and target.startswith(prefix):
                    parts = [name.removeprefix(prefix).partition(".")[0] for name in (module, target)]
                    upper, lower = (part if part in depths else "*" for part in parts)
                    if upper != lower and depths[upper] >= depths[lower]:
                        yield module, target


def test_imports_point_down_the_layers(graph):
    assert list(against_the_layers(graph)) == []


def test_no_imports_form_a_circle(graph):
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_a_planted_circle_is_found(graph):
    planted = "streamer.kafka.clients.interface", "streamer.kafka.clients.confluent"
    graph = graph | {planted[0]: {planted[1]}}
    assert list(against_the_layers(graph)) == [planted]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


def test_the_engine_and_the_maths_import_no_io_and_no_clock(imports):
    pure = [module for module in imports if module.startswith(("streamer.engine.", "streamer.maths."))]
    assert len(pure) > 30
    assert [(module, name) for module in pure for name in imports[module] if name.partition(".")[0] in IMPURE] == []


def test_readers_see_a_view_and_never_a_board(graph):
    readers = [module for module in graph if module.startswith(("streamer.web", "streamer.output", "streamer.obs"))]
    assert [module for module in readers if graph[module] & {"streamer.engine.board", "streamer.engine.engine"}] == []
