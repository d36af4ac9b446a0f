from pathlib import Path

import pytest
import yaml

from streamer.config.load import KNOWN, is_secret, load_settings
from streamer.config.settings import Settings
from streamer.errors import ConfigError
from tests.support.helpers import settings_of

CONFIGS = Path(__file__).parent.parent / "configs"


def keys_of(section, prefix=""):
    for name, value in section.items():
        yield from keys_of(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


def test_the_default_file_lists_every_setting_with_its_default():
    assert load_settings(CONFIGS / "default.yaml", {}, []) == Settings()
    listed = set(keys_of(yaml.safe_load((CONFIGS / "default.yaml").read_text())))
    assert listed == {key for key in KNOWN if not is_secret(key)}


@pytest.mark.parametrize("path", [each for each in sorted(CONFIGS.glob("*.yaml")) if each.stem != "default"], ids=str)
def test_the_examples_load(path):
    assert load_settings(path, {}, []) != Settings()


def test_flags_beat_the_environment_which_beats_the_file(log_file):
    file = log_file("kafka: {group_id: file, topics: {events: file, alerts: file}}\nwindow.events: 5", "c.yaml")
    environment = {
        "STREAMER_KAFKA__GROUP_ID": "env",
        "STREAMER_KAFKA__TOPICS__EVENTS": "env",
        "STREAMER_PORT": "tcp://x",
    }
    settings = load_settings(file, environment, ["kafka.group_id=flag", "window.events=null", "window.time=2h"])
    assert (settings.kafka.group_id, settings.kafka.topics.events, settings.kafka.topics.alerts) == (
        "flag",
        "env",
        "file",
    )
    assert (settings.window.events, settings.window.time.ms) == (None, 7_200_000)


def test_values_are_read_as_written_and_not_as_yaml_guesses(log_file):
    text = "input.fields.winner: no\nkafka:\n  group_id: 007\n  bootstrap_servers: [a:1, b:2]\n"
    text += "buckets.max_dimension: 1e400"
    settings = load_settings(log_file(text, "c.yaml"), {}, ["drift.detector=none", "input.fields.loser=a=b c"])
    assert (settings.input.fields.winner, settings.input.fields.loser) == ("no", "a=b c")
    assert (settings.kafka.group_id, settings.kafka.bootstrap_servers) == ("007", ("a:1", "b:2"))
    assert (settings.buckets.max_dimension, settings.drift.detector) == (10**400, "none")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(log_file, encoding):
    file = log_file("kafka:\r\n  group_id: größe\r\n".encode(encoding), "c.yaml")
    assert load_settings(file, {}, []).kafka.group_id == "größe"


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["windw.events=5"], "did you mean window.events?"),
        (["buckets.epsilom=5"], "did you mean buckets.epsilon?"),
        (["epsilon=5"], "did you mean buckets.epsilon?"),
        (["window=5"], "window is a section"),
        (["window.events"], "--set takes key=value"),
        (["window.events=1.5"], "window.events must be a whole number, 1 or more, not '1.5'"),
        (["window.events=nan"], "must be a whole number"),
        (["window.time=7"], "a duration such as 90s or 7d"),
        (["window.time=1M"], "a duration such as 90s or 7d"),
        (["buckets.epsilon=inf"], "must be a number, 0 or more"),
        (["drift.detector=adwim"], "must be one of auto, adwin"),
        (["window.events=5", "window.time=1h"], "a board has one window"),
        (["kafka.bootstrap_servers=http://a:1"], "host:port"),
        (["kafka.topics.updates=bumerank.events"], "must be different topics"),
        (["kafka.tls.ca_file=ca.pem"], "kafka.security_protocol is PLAINTEXT"),
        (["kafka.security_protocol=SASL_SSL"], "needs kafka.sasl.mechanism"),
        (["drift.threshold.clear_below=2"], "needs a drift.threshold.above"),
    ],
)
def test_a_wrong_setting_is_explained(flags, said):
    with pytest.raises(ConfigError) as raised:
        settings_of(*flags)
    assert said in str(raised.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "window:\n  events: 5\n  evens: 6\nlog:\n  level: loud",
            r"c.yaml:3: unknown setting.*\n.*c.yaml:5: log.level",
        ),
        ("window:\n  events: 5\nwindow:\n  events: 6", "c.yaml:4: window.events is already set at .*c.yaml:2"),
        ("window:\n  events: [5]", "c.yaml:2: window.events cannot be a list"),
        ("- a", "c.yaml:1: expected sections"),
        ("a: &a\n  b: *a", "c.yaml:2: a YAML alias stands inside the value that it names"),
        ("? [a]\n: b", "c.yaml:1: expected the name of a setting"),
        ("log: &a {level: info}\nwindow:\n  <<: *a", "c.yaml:3: YAML's merge key, <<, is not read"),
        ("input.ignore: [[a]]", "c.yaml:1: input.ignore must be a list of plain values"),
        ("window:\n\tevents: 5", "c.yaml:2: not valid YAML"),
    ],
)
def test_a_fault_in_a_file_names_its_line(log_file, text, said):
    with pytest.raises(ConfigError, match=said):
        load_settings(log_file(text, "c.yaml"), {}, [])


def test_secrets_are_never_shown(log_file):
    flags = ["kafka.security_protocol=SASL_SSL", "kafka.sasl.mechanism=plain", "kafka.sasl.username=u"]
    settings = load_settings(None, {"STREAMER_KAFKA__SASL__PASSWORD": "hunter2"}, flags)
    assert settings.kafka.sasl.password == "hunter2"
    assert "hunter2" not in repr(settings)
    for file, flag in (
        (None, ["kafka.sasl.password=hunter2"]),
        (log_file('kafka.sasl.password: "hunter2', "c.yaml"), []),
    ):
        with pytest.raises(ConfigError) as raised:
            load_settings(file, {}, flag)
        assert "hunter2" not in str(raised.value)


def laughs(form):
    """Each level repeats the one before it ten times."""
    levels = (", ".join(form.format(key=key, level=level) for key in range(10)) for level in range(8))
    brackets = "{{{}}}" if ":" in form else "[{}]"
    return (
        "{l0: &l0 lol, " + ", ".join(f"l{n}: &l{n} {brackets.format(each)}" for n, each in enumerate(levels, 1)) + "}"
    )


UNBOUNDED_YAML = {
    "deep lists": ("{a: " + "[" * 50_000 + "]" * 50_000 + "}", "nested more than 10 levels deep"),
    "deep mappings": ("{a: " * 12 + "b" + "}" * 12, "nested more than 10 levels deep"),
    "deep by aliases": (
        "{l0: &l0 x, " + ", ".join(f"l{n + 1}: &l{n + 1} {{k: *l{n}}}" for n in range(2000)) + "}",
        "nested more than 10 levels deep",
    ),
    "lists of aliases": (laughs("*l{level}"), "aliases repeat more than 1,000,000 characters"),
    "mappings of aliases": (laughs("k{key}: *l{level}"), "aliases repeat more than 1,000,000 characters"),
    "a circle": ("{a: &a [*a]}", "alias stands inside the value that it names"),
}


@pytest.mark.parametrize(("text", "cause"), UNBOUNDED_YAML.values(), ids=UNBOUNDED_YAML)
def test_deep_or_aliased_yaml_gets_its_true_cause_wherever_it_is_given(log_file, text, cause):
    for place, file, environment, flags in (
        ("c.yaml:1", log_file(text, "c.yaml"), {}, []),
        ("STREAMER_ITEMS__ALIASES", None, {"STREAMER_ITEMS__ALIASES": text}, []),
        ("--set", None, {}, [f"items.aliases={text}"]),
    ):
        with pytest.raises(ConfigError, match=f"{place}: .*{cause}"):
            load_settings(file, environment, flags)


def test_modest_yaml_aliases_are_read(log_file):
    text = "input:\n  not_items: &gone [BYE, NA]\nitems:\n  hidden: *gone\n  aliases: {a: &new c, b: *new}"
    items = load_settings(log_file(text, "c.yaml"), {}, []).items
    assert (items.hidden, items.new_names) == (("BYE", "NA"), {"a": "c", "b": "c"})
    assert load_settings(None, {}, ["items.aliases={a: &new c, b: *new}"]).items.new_names == items.new_names


def test_a_flood_of_faults_is_cut_short(log_file):
    with pytest.raises(ConfigError, match=r"c\.yaml:51: not checked from here on, after 50 faults$"):
        load_settings(log_file("".join(f"key{n}: 1\n" for n in range(500)), "c.yaml"), {}, [])
