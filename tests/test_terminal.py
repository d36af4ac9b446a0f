import pytest

from tests.support.helpers import set_flags


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Korea, South", '"Korea, South"'),
        ("a > b", '"a > b"'),
        ("Who?", '"Who?"'),
        ('12" single', '"12"" single"'),
        ("...", '"..."'),
        ("Côte d'Ivoire", "Côte d'Ivoire"),
        ("<b>x</b>", "<b>x</b>"),
    ],
)
def test_a_name_is_quoted_only_where_a_list_could_be_misread(cli, log_file, name, shown):
    log = log_file([{"winner": name, "loser": "Japan"}] * 10)
    lines = cli("replay", log, *set_flags("tiers.count=1")).out.splitlines()
    assert lines[0].endswith(f"  {shown}, Japan")
    assert f"1  {shown}?, Japan?" in map(str.strip, lines)


def test_names_are_quoted_in_a_long_run_of_single_items(cli, log_file):
    log = log_file([{"ranking": ["a > b", *(f"item-{number}" for number in range(25))]}] * 400)
    assert '"a > b" > item-0 > item-1' in cli("replay", log, "--final").out
