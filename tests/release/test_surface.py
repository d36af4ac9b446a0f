"""The commands, settings, configs, schemas, signatures and package of each release are still offered."""

from pathlib import Path

from jsonschema import Draft7Validator

from tests.release import internals, surface
from tests.release.compare import CHANGED_DEFAULTS, assert_none, differences, setting_differences
from tests.release.records import each_release, read_json, read_lines
from tests.release.state import AFTER

pytestmark = each_release

ROOT = Path(__file__).parents[2]
SCHEMAS = ROOT / "docs" / "schemas"


def test_commands_and_flags(release):
    assert_none(differences(read_json(release / "commands.json"), surface.describe_command(surface.argument_parser())))


def test_settings(release, tmp_path):
    released = read_json(release / "settings.json")
    today = {
        key: surface.describe_setting(key, about["accepts"], about["needs"], tmp_path)
        for key, about in released.items()
        if key in internals.setting_keys()
    }
    assert_none(setting_differences(released, today))
    assert all(CHANGED_DEFAULTS.values()), "a changed default needs its reason"


def test_a_flag_outranks_a_variable_which_outranks_the_file(release):
    sources = {"file": release / "configs" / "arena.yaml"}
    assert internals.setting_value("window.panes", **sources) == 30
    sources["environment"] = {"STREAMER_WINDOW__PANES": "5"}
    assert internals.setting_value("window.panes", **sources) == 5
    assert internals.setting_value("window.panes", **sources, flags=["window.panes=6"]) == 6
    for unset in ("window.panes=", "window.panes=null", "window="):
        assert internals.setting_value("window.panes", **sources, flags=[unset]) == 20


def test_released_configs_mean_the_same_and_still_ship(release):
    released = read_json(release / "configs.json")
    assert_none(differences(released, {name: surface.describe_config(release / "configs" / name) for name in released}))
    for name in released:
        assert surface.describe_config(ROOT / "configs" / name)


def test_signatures(release):
    assert_none(differences(read_json(release / "library.json"), surface.describe_library()))


def test_extras_and_entry_point(release):
    assert_none(differences(read_json(release / "package.json"), surface.describe_package()))


def test_message_fields_keep_their_types_and_values(release):
    names = [path.name for path in (release / "schemas").glob("*.schema.json") if path.name != "event.schema.json"]
    released, today = (
        {name: surface.describe_schema(read_json(folder / name)) for name in names}
        for folder in (release / "schemas", SCHEMAS)
    )
    assert_none(differences(released, today))


def test_the_schemas_still_ship_and_allow_released_events(release):
    assert {path.name for path in (release / "schemas").iterdir()} <= {path.name for path in SCHEMAS.iterdir()}
    validator = Draft7Validator(read_json(SCHEMAS / "event.schema.json"))
    for event in read_lines(release / AFTER)[:100]:
        validator.validate(event)
