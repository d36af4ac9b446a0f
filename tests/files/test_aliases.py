"""`items.aliases` reaches every place in a file where a name stands."""

import random
import re

import pytest

from streamer.errors import StreamerError
from tests.files.conftest import flags_in

ALIASES = "items.aliases=Aldr=Alder,Olde=Aldr,Brich=Birch"
SPELLINGS = {"Alder": ["Alder", "Aldr", "Olde"], "Birch": ["Birch", "Brich"]}
ITEMS = ["Alder", "Birch", "Cedar"]
# A header, a row in which x beats y and y beats z, and the flags that read it.
LAYOUTS = {
    "winner and loser": ("winner,loser", "{x},{y}", []),
    "the winner's name": ("Player 1,Player 2,Winner", "{y},{x},{x}", []),
    "a well-known layout": ("model_a,model_b,winner", "{x},{y},{x}", []),
    "scores": ("a,b,score_a,score_b", "{x},{y},2,1", []),
    "a ranking": ("ranking,unranked", "{x} > {y},\"['{z}']\"", []),
    "places": ("p1,p2,p3", "{x},{y},{z}", ["places=p1,p2,p3"]),
    "best and worst": ("best,worst,o1,o2,o3", "{x},{z},{z},{y},{x}", []),
    "named ranks": ("i1,i2,r1,r2", "{y},{x},2,1", ["items=i1,i2", "item_ranks=r1,r2"]),
    "contests": ("contest,item,rank", "{n},{x},1\n{n},{z},2\n{n},{y},2", ["contest=contest"]),
}


def misspelt(text, seed):
    draw = random.Random(seed)
    return re.sub("Alder|Birch", lambda name: draw.choice(SPELLINGS[name[0]]), text)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_log_with_old_names_anywhere_reads_as_one_without(read, layout):
    header, row, flags = LAYOUTS[layout]
    draw = random.Random(0)
    rows = [row.format(n=n, **dict(zip("xyz", draw.sample(ITEMS, 3), strict=True))) for n in range(40)]
    text = "\n".join([header, *rows, ""])
    expected = read(text, *flags).clean
    found = read(misspelt(text, 1), *flags, ALIASES)
    assert (found.clean, found.said, len(expected)) == (expected, "", 40)


@pytest.mark.parametrize("seed", range(4))
def test_the_headings_of_a_matrix_and_of_ranks(read, seed):
    for text, flags in (
        ("name,Alder,Birch,Cedar\nAlder,0,3,4\nBirch,1,0,5\nCedar,2,1,0\n", []),
        ("Alder,Birch,Cedar\n1,2,3\n2,2,1\n", ["item_ranks=#1..#3"]),
    ):
        assert read(misspelt(text, seed), *flags, ALIASES).clean == read(text, *flags).clean != []


def test_a_word_for_a_result_is_not_renamed(read):
    text = "left,right,winner\nx,y,left\nx,y,tie\n"
    assert read(text, "items.aliases=left=p,tie=q").clean == read(text).clean


def test_a_winner_that_is_a_side_and_an_old_name_of_the_other_item_is_rejected(read):
    assert read("model_a,model_b,winner\nx,Alder,a\n", "items.aliases=a=Alder").faults == [(2, "outcome")]


def test_a_stand_in_is_one_under_either_name(read):
    for stand_in in ("bye", "BYE"):
        found = read("winner,loser\nx,bye\nx,y\n", "items.aliases=bye=BYE", f"input.not_items={stand_in}")
        assert found.clean == [{"winner": "x", "loser": "y"}]


def test_games_between_two_names_of_one_item_do_not_hide_the_layout(read):
    text = "Home,Away,FTR\n" + "Aldr,Alder,H\nAlder,Cedar,A\nCedar,Aldr,D\n" * 5
    found = read(text, ALIASES)
    assert (len(found.events), [cause for _, cause in found.faults]) == (10, ["self_match"] * 5)
    with pytest.raises(StreamerError) as hint:
        read("ballot\n" + "Aldr > Alder > Cedar\nAlder > Cedar\n" * 5, ALIASES)
    assert flags_in(hint.value) == ["input.fields.ranking=ballot"]


def test_a_contest_with_two_names_of_one_item_is_a_self_match(read):
    text = "contest,item,rank\n1,Aldr,1\n1,Alder,2\n1,Cedar,3\n2,Cedar,1\n2,Alder,2\n2,Cedar,3\n3,Aldr,1\n3,Cedar,2\n"
    found = read(text, "contest=contest", ALIASES)
    assert (len(found.events), found.faults) == (1, [(2, "self_match"), (5, "repeated_item")])
