import pytest


@pytest.mark.parametrize("name", ["log", "sushi3a.5000.10.order"])
@pytest.mark.parametrize("header", ["", "10 1\n", "10\t1\r\n\r\n"])
def test_rankings_with_or_without_the_header(read, header, name, block_size):
    events = read(f"{header}0 3 5 0 3\n0 4 0 9 6 3 \n", name=name, block_size=block_size).clean
    assert events == [{"ranking": ["5", "0", "3"]}, {"ranking": ["0", "9", "6", "3"]}]


def test_bad_lines(read):
    result = read("0 3 5 0 3\n0 3 5 0\n0 3 5 5 0\n1 2 5 0\n0 2 5 x\n10 1\n")
    assert result.faults == [(2, "ranking"), (3, "repeated_item"), (4, "form"), (5, "form"), (6, "form")]
