"""Each private part of a dependency that we use is still there, and the product works once it is taken away."""

import inspect
import pickle
import re
import subprocess
import sys
import threading
import tomllib
from types import ModuleType, SimpleNamespace
from unittest.mock import MagicMock, Mock

import kafka
import numba
import pytest
import river.base
from confluent_kafka import KafkaError, KafkaException
from kafka import KafkaConsumer, KafkaProducer, errors
from kafka.consumer.fetcher import Fetcher
from kafka.producer.transaction_manager import TransactionManager
from kafka.record import default_records, memory_records

from streamer import BettingDetector, BucketRanker
from streamer.kafka.clients import confluent, kafka_python, workarounds
from streamer.kafka.clients.interface import RetriableKafkaError
from streamer.maths.compiled import inlined
from tests.support.helpers import ROOT, clean_environment, settings_of
from tests.support.local_kafka import free_ports


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=clean_environment(**environment), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


_CACHED_MODULE = """
import logging, sys
import numpy as np
from streamer import code_cache
from streamer.maths.compiled import compiled
code_cache.always_compile()
logging.basicConfig(stream=sys.stdout, level="INFO", format="%(message)s", force=True)
logging.getLogger("streamer.code_cache").disabled = False

@compiled
def ones(count):
    return np.ones(count)

@compiled
def double(number):
    return 2 * number

print(ones(2), double(4), "numba.np.linalg" in sys.modules)
"""


@pytest.mark.parametrize("version", [None, (9, 0)])
def test_compiled_code_is_announced_once_and_then_loaded_without_the_compiler_by_a_known_numba(version, tmp_path):
    (tmp_path / "loops.py").write_text(_CACHED_MODULE)
    pretend = f"import numba; numba.version_info = numba.version_info._replace(short={version})\n" * bool(version)
    script = f"{pretend}import sys; sys.path.append({str(tmp_path)!r}); import loops"
    notice, result = python(script).splitlines()
    assert (notice.startswith("compiling"), "NUMBA_CACHE_DIR" in notice, result) == (True, False, "[1. 1.] 8 True")
    assert python(script) == f"[1. 1.] 8 {bool(version)}"


def test_an_index_of_compiled_code_that_names_a_lost_type_is_written_anew(tmp_path):
    (tmp_path / "loops.py").write_text(_CACHED_MODULE)
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import loops"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = python(script, **environment)
    indexes = list(tmp_path.rglob("*.nbi"))
    assert indexes
    for index in indexes:
        index.write_bytes(pickle.dumps(numba.__version__) + b"cstreamer.maths.arrays\nLostType\n.")
    assert [python(script, **environment) for _ in range(2)] == [first, "[1. 1.] 8 False"]


def test_with_nowhere_to_keep_compiled_code_it_runs_and_says_how_to_keep_it(tmp_path):
    (tmp_path / "loops.py").write_text(_CACHED_MODULE)
    # A file where each folder would go stops even root.
    (blocked := tmp_path / "__pycache__").touch()
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import loops"
    notice, result = python(script, HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR="").splitlines()
    assert ("set NUMBA_CACHE_DIR" in notice, result) == (True, "[1. 1.] 8 True")


def test_a_numba_that_is_asked_for_code_in_another_way_compiles_at_the_first_call(tmp_path):
    (tmp_path / "loops.py").write_text(_CACHED_MODULE.replace("code_cache.always_compile()", ""))
    # The method is away only while we look for it, since this numba cannot do without it.
    script = f"""
import sys
from numba.core.dispatcher import _DispatcherBase
from streamer.maths import compiled
method, define = _DispatcherBase._compile_for_args, compiled.compiled

def without_the_method(function):
    del _DispatcherBase._compile_for_args
    dispatcher = define(function)
    _DispatcherBase._compile_for_args = method
    return dispatcher

compiled.compiled = without_the_method
sys.path.append({str(tmp_path)!r})
import loops
"""
    notice, result = python(script).splitlines()
    assert (notice.startswith("compiling"), result) == (True, "[1. 1.] 8 True")


def speed_options(function):
    return {"_nrt", "forceinline"} & set(function.targetoptions)


def test_this_numba_has_the_options_that_speed_depends_on():
    assert speed_options(inlined(lambda: None)) == {"_nrt", "forceinline"}


@pytest.mark.parametrize(("gone", "kept"), [("_nrt", "forceinline"), ("forceinline", "_nrt")])
def test_a_numba_without_one_option_compiles_with_the_other(gone, kept, monkeypatch):
    from numba.core.cpu import CPUTargetOptions

    monkeypatch.delattr(next(each for each in CPUTargetOptions.__mro__ if gone in vars(each)), gone)
    namespace = {}
    # With no source file it has no cache, and so is really compiled.
    exec("def double(number): return 2 * number", namespace)
    double = inlined(namespace["double"])
    assert (double(4), speed_options(double)) == (8, {kept})


def test_a_numba_without_its_lists_of_options_still_starts_and_decodes(tmp_path):
    script = """
import numba.core.cpu, numba.core.options
del numba.core.cpu.CPUTargetOptions, numba.core.options.DefaultOptions

import streamer.cli.main, streamer.engine.engine
streamer.code_cache.always_compile()
from streamer.decode.records import JsonDecoder
from tests.support.helpers import settings_of

json = JsonDecoder(settings_of())
del type(json.decoder).one_by_one
print(json.decoder.by_columns(json.table([b'{"winner": "a", "loser": "b"}'])).batch.item_names)
"""
    # A cache of its own, so that it compiles, and no optimising, so that it soon has.
    assert python(script, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_OPT="0") == "['a', 'b']"


@pytest.fixture
def lost(caplog):
    """Gives the warnings of lost workarounds so far."""
    workarounds._warn_of_loss.cache_clear()
    return lambda: [line for line in caplog.messages if line.startswith("a workaround does not fit kafka-python")]


def test_the_declared_kafka_python_is_the_one_that_these_tests_run():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    [declared] = [each for each in dependencies if each.startswith("kafka-python")]
    series, _, patch = kafka.__version__.rpartition(".")
    assert declared.endswith(f",<{series}.{int(patch) + 1}")


class Latin1(str):
    def encode(self, *_):
        return super().encode("latin-1")


def read_back(header, module=memory_records):
    builder = module.MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=1000)
    builder.append(timestamp=0, key=None, value=b"event", headers=[(header, b"1")])
    builder.close()
    return [(record.value, record.headers[0][0]) for record in module.MemoryRecords(builder.buffer()).next_batch()]


def test_this_kafka_python_is_made_to_accept_any_header_name():
    assert read_back(Latin1("año")) == [(b"event", "a\ufffdo")]


@pytest.mark.parametrize("name", ["_read_msg", "_buffer", "DefaultRecordBatch"])
def test_a_kafka_python_that_renamed_a_part_of_its_batches_is_only_strict_again(name, monkeypatch, lost):
    for module in (default_records, memory_records):
        source = re.sub(rf"\b{name}\b", f"{name}_renamed", inspect.getsource(module))
        renamed = ModuleType(module.__name__)
        exec(source, vars(renamed))
        monkeypatch.setitem(sys.modules, module.__name__, renamed)
    monkeypatch.setattr("kafka.record.memory_records", renamed)
    workarounds._accept_any_header_name()
    assert read_back("year", renamed) == [(b"event", "year")]
    with pytest.raises(errors.CorruptRecordError):
        read_back(Latin1("año"), renamed)
    assert ["UTF-8" in line for line in lost()] == [True]


def test_this_kafka_python_is_made_to_pass_a_marker_that_compaction_emptied():
    def is_abort(*records):
        batch = MagicMock(is_control_batch=True, **{"__next__.side_effect": records})
        return Fetcher.PartitionRecords._contains_abort_marker(None, batch)

    assert (is_abort(), is_abort(Mock(abort=True)), is_abort(Mock(abort=False))) == (False, True, False)


def test_a_kafka_python_that_renamed_its_test_for_markers_is_left_alone(monkeypatch, lost):
    monkeypatch.delattr(Fetcher.PartitionRecords, "_contains_abort_marker")
    workarounds._accept_emptied_markers()
    assert not hasattr(Fetcher.PartitionRecords, "_contains_abort_marker")
    assert ["marker" in line for line in lost()] == [True]


def test_a_kafka_python_that_moved_its_inner_modules_still_imports():
    script = """
import sys, kafka
for name in [name for name in sys.modules if name.startswith(("kafka.record", "kafka.coordinator", "kafka.consumer."))]:
    sys.modules[name] = None
import streamer.kafka.service, streamer.kafka.clients.kafka_python
"""
    python(script)


@pytest.mark.parametrize("moved", [False, True])
def test_a_member_prefers_the_range_assignor_even_if_its_module_has_moved(moved, monkeypatch, lost):
    monkeypatch.setattr(workarounds, "connect", connect := Mock())
    if moved:
        monkeypatch.setitem(sys.modules, "kafka.coordinator.assignors.range", None)
    kafka_python.KafkaPythonClient(settings_of().kafka).member("member", Mock())
    options = KafkaConsumer.DEFAULT_CONFIG | connect.call_args.args[1]
    names = [assignor.name for assignor in options["partition_assignment_strategy"]]
    assert (names[0], len(names) > 1, bool(lost())) == ("range", moved, moved)


@pytest.mark.parametrize("private", [{}, {"_sender": None}, {"_sender": object()}])
def test_a_producer_whose_sender_cannot_be_stopped_still_closes(private, lost):
    producer = SimpleNamespace(close=Mock(side_effect=errors.KafkaTimeoutError), **private)
    workarounds.close_producer(producer)
    producer.close.assert_called_once()
    workarounds.close_producer(producer)
    assert len(lost()) == 1


def test_a_producer_without_transactions_closes_with_no_warning(lost):
    workarounds.close_producer(Mock(_transaction_manager=None))
    assert lost() == []


def test_a_producer_that_cannot_flush_has_its_sender_stopped():
    assert "self._sender.force_close()" in inspect.getsource(KafkaProducer.close)
    producer = Mock(**{"close.side_effect": errors.KafkaTimeoutError})
    workarounds.close_producer(producer)
    producer._sender.force_close.assert_called_once()


def test_a_closed_producer_fails_the_requests_that_a_thread_may_be_waiting_for():
    manager = TransactionManager(transactional_id="id")
    waited_for = manager.initialize_transactions()
    workarounds.close_producer(Mock(_transaction_manager=manager))
    with pytest.raises(errors.Cancelled):
        waited_for.wait(0)


def network_client(make):
    options = {
        "request_timeout_ms": 2000,
        "bootstrap_timeout_ms": 2000,
        "transactional_id": None,
        "bootstrap_servers": f"127.0.0.1:{free_ports(1)[0]}",
    }
    return workarounds._network_client(make, [], **options)


def test_this_kafka_pythons_network_client_is_mended(lost):
    network = network_client(KafkaProducer.DEFAULT_CONFIG["kafka_client"])
    try:
        assert network.await_ready("bootstrap-0", timeout_ms=100) is False
        assert network.connection_delay("bootstrap-0") == 20
        assert not network.cluster.metadata_request().allow_auto_topic_creation
        assert network._manager.socket_connection_setup_timeout_ms("another") == 1000
        assert lost() == []
    finally:
        network.close()


def test_a_kafka_python_with_another_network_client_or_none_is_left_alone(lost):
    assert vars(network_client(lambda **_: SimpleNamespace())) == {}
    kind = Mock(DEFAULT_CONFIG={})
    assert workarounds.connect(kind, {"bootstrap_servers": ["localhost:1"]}) is kind.return_value
    kind.assert_called_once_with(bootstrap_servers="localhost:1")
    assert len(lost()) == 5


def test_a_kafka_python_that_connects_to_brokers_in_another_way_still_bootstraps(lost):
    manager = SimpleNamespace(bootstrap=(bootstrap := Mock()))
    network_client(lambda **_: SimpleNamespace(_manager=manager))
    assert manager.bootstrap is not bootstrap
    manager.bootstrap(2000, refresh=False)
    bootstrap.assert_called_once_with(2000, refresh=False)
    assert "avoid a frozen broker" in lost()[-1]


def test_a_client_that_fails_to_connect_leaves_no_thread():
    options = {
        "bootstrap_servers": [f"127.0.0.1:{free_ports(1)[0]}"],
        "bootstrap_timeout_ms": 100,
        "client_id": "failing",
    }
    with pytest.raises(errors.KafkaTimeoutError):
        workarounds.connect(KafkaConsumer, options)
    assert [each for each in threading.enumerate() if "failing" in each.name] == []


@pytest.mark.parametrize("cause", [None, KafkaException(KafkaError(KafkaError._FENCED))])
def test_confluents_system_error_restarts_the_task_and_not_the_service(cause):
    (error := SystemError("returned NULL without setting an exception")).__cause__ = cause
    with pytest.raises(RetriableKafkaError, match="fenced" if cause else "NULL"):
        confluent._ConfluentWriter(Mock(**{"flush.side_effect": error}), 60).flush()


def test_a_ranker_pickles_without_rivers_private_method(monkeypatch):
    monkeypatch.delattr(river.base.Base, "_get_params")
    assert pickle.loads(pickle.dumps(BucketRanker(window=7))).window == 7


def test_the_detector_fires_whatever_river_calls_its_private_flag(monkeypatch):
    for each in river.base.DriftDetector.__mro__:
        if "drift_detected" in vars(each):
            monkeypatch.setattr(each, "drift_detected", property(lambda _: False))
    detector = BettingDetector(10)
    assert any(detector.update(1.0) or detector.drift_detected for _ in range(20))
