"""Layouts that are worked out from a file. The tables have the columns of well-known public ones, and made-up rows."""

import json
import random

import pytest

from streamer.errors import StreamerError
from tests.files.conftest import flags_in


def results(events):
    """Each event in short, as "x>y", "x=y" or "x>y|unranked"."""
    found = []
    for event in events:
        if "outcome" in event:
            a, b = event["a"], event["b"]
            found.append({"a": f"{a}>{b}", "b": f"{b}>{a}", "tie": f"{a}={b}"}[event["outcome"]])
        else:
            places = event.get("ranking") or [event["winner"], event["loser"]]
            text = ">".join("=".join(place) if isinstance(place, list) else place for place in places)
            found.append("|".join([text, *event.get("unranked", ())]))
    return " ".join(found)


PROVED = {
    "half time too": (
        "Div,HomeTeam,AwayTeam,FTHG,FTAG,FTR,HTHG,HTAG,HTR\nE0,x,y,1,2,A,1,0,H\nE0,y,z,1,0,H,0,1,A\n",
        "y>x y>z",
    ),
    "a winner too, empty for a draw": (
        "home_team,away_team,outcome,winning_team,losing_team\nx,y,A,y,x\ny,z,D,NA,NA\nx,z,H,x,z\n",
        "y>x y=z x>z",
    ),
    "away first": ("Away,Home,Res\nx,y,H\ny,z,A\n", "y>x y>z"),
    "pools": ("Home,Away,Result\nx,y,2\ny,z,X\nx,z,1\n", "y>x y=z x>z"),
    "win, loss, draw": ("Opponent,Team,W/L\nx,y,W\nx,z,L\nw,y,D\n", "y>x x>z y=w"),
    "colours": (
        "white_id,white_rating,black_id,black_rating,winner\nx,1500,y,1400,black\ny,1400,z,1300,draw\n",
        "y>x y=z",
    ),
    "halves": ("Black,White,Result\nx,y,1–0\ny,z,½–½\n", "y>x z=y"),
    "corners": ("R_fighter,B_fighter,R_odds,B_odds,Winner\nx,y,-150,130,Blue\ny,z,120,-140,Red\n", "y>x y>z"),
    "a toss": ("Team 1,Team 2,toss_winner,match_winner\nx,y,x,y\ny,z,z,y\n", "y>x y>z"),
    "names beside ids": (
        "winner_id,winner_name,winner_hand,loser_id,loser_name,loser_hand\n1,x,R,2,y,L\n2,y,L,3,z,R\n",
        "x>y y>z",
    ),
    "one-hot truths": ("left,right,left_wins,right_wins\nx,y,False,True\ny,z,True,False\n", "y>x y>z"),
    "teams named A and H": ("Home,Away,Winner\nA,H,H\nH,A,H\nD,A,A\n", "H>A H>A A>D"),
    "items named A, B and C": (
        "left,right,winner\n" + "A,B,B\nC,A,A\nC,B,B\n" * 2 + "A,C,tie\nA,C,C\n",
        "B>A A>C B>C B>A A>C B>C A=C C>A",
    ),
    "nested": ([{"game": {"home": "x", "away": "y", "result": "y"}}], "y>x"),
    "states": ([{"type": "rightvote", "models": ["x", "y"]}, {"type": "tievote", "models": ["y", "z"]}], "y>x y=z"),
}
HINTED = {
    "scores": ("home_team,away_team,home_score,away_score,country\nx,y,9,10,x\ny,z,1,1,y\n", "y>x y=z"),
    "scores beside their sides": (
        "Visitor/Neutral,PTS,Home/Neutral,PTS,,Notes\nx,107,y,119,Box,\nz,108,y,104,Box,\n",
        "y>x z>y",
    ),
    "projected scores too": ("team1,team2,proj_score1,proj_score2,score1,score2\nx,y,2.1,0.4,0,1\n", "y>x"),
    "a score cell, away first": ("Away,xG,Score,Home\nx,0.4,2–1,y\nz,1.0,0–3,y\n", "x>y y>z"),
    "records so far": ("home,away,home_wins,away_wins,home_pts,away_pts\nx,y,9,1,80,90\n", "y>x"),
    "initials": ("Season,WTeamID,WScore,LTeamID,LScore,WLoc\n1985,1228,81,1328,64,N\n", "1228>1328"),
    "a win or loss, visitor first": ("visitor,home,result\nx,y,W\ny,z,L\n", "x>y z>y"),
    "one club's fixtures": (
        "home,away,home_score,away_score,result\nx,y,2,0,W\nz,x,0,1,W\nw,x,3,1,L\n",
        "x>y x>z w>x",
    ),
    "1-0 with side b first": ("player_b,player_a,result\nx,y,1-0\ny,z,0-1\n", "x>y z>y"),
    "a winner or a tie": ("Winner/tie,Loser/tie,PtsW,PtsL\nx,y,20,20\ny,x,21,7\n", "x=y y>x"),
    "a seed too": ("race,driver,rank,finish\n1,x,1,2\n1,y,2,1\n2,x,1,2\n2,y,2,1\n", "y>x y>x"),
    "most of something unknown": ("item1,item2,item3,most_tasty,least_tasty\nx,y,z,y,x\n", "y>z>x"),
    "a result that names the second side": ("model_a,model_b,model_b_result\nx,y,win\ny,z,loss\n", "y>x y>z"),
    "one and two": ("player1,player2,winner\nx,y,2\ny,z,1\n", "y>x y>z"),
    "white's score": ("White,Black,Result\nx,y,0\ny,z,0.5\n", "y>x y=z"),
    "a flag for the second": ("left,right,right_chosen\nx,y,yes\ny,z,no\n", "y>x y>z"),
    "ballots with a count": (
        "Precinct,1st Choice,2nd Choice,3rd Choice\nP1,x,x,z\nP1,overvote,y,x\nP2,undervote,,\n",
        "x>z y>x",
    ),
    "fastest laps too": (
        "raceId,driverId,grid,position,positionOrder,rank\n1,7,2,1,1,2\n1,8,1,\\N,2,1\n2,8,2,1,1,2\n2,7,1,2,2,1\n",
        "7|8 8>7",
    ),
    "juries": (
        "year,jury_or_televoting,from_country,to_country,points\n1975,J,x,y,12\n1975,J,x,z,0\n1975,J,y,x,1\n1975,J,y,z,8\n",
        "y>z z>x",
    ),
    "three header rows": (
        "StartDate,Progress,Q1_1,Q1_2,Q2_1,Q2_2\n"
        'Start Date,Progress,Rate - x,Rate - y,"Rank\nthem - x","Rank\nthem - y"\n'
        '"{""ImportId"":""startDate""}",a,b,c,d,e\n2024-03-01,100,5,5,2,1\n2024-03-02,50,2,2,,\n',
        "y>x",
    ),
    "two header rows": (
        "ID,Seen?,Please rank them.,,,Age\r,Response,x,y,z,Response\r"
        "31,Yes,3,2,1,18-29\r32,No,,,,18-29\r33,Yes,1,2,,30-44\r",
        "z>y>x x>y|z",
    ),
    "a league's document": (
        json.dumps(
            {
                "rounds": [
                    {
                        "matches": [
                            {"team1": {"name": "x"}, "team2": {"name": "y"}, "score": {"ht": [1, 0], "ft": [1, 2]}}
                        ]
                    }
                ]
            }
        ),
        "y>x",
    ),
}
UNKNOWABLE = {
    "two sides alone": "User ID, Item1 ID, Item2 ID, Is Control\n1,9,3,0\n1,3,7,1\n",
    "a venue": "home,away,country,venue\nx,y,x,H\ny,z,y,H\nz,x,x,A\n",
    "0, 1 and 2": "p1,p2,result\nx,y,1\ny,z,0\nx,z,2\n",
    "a label": "model_a,model_b,label\nx,y,1\ny,z,0\n",
    "one player's games": "White,Black,Result\nx,y,win\nz,x,win\nw,x,loss\n",
    "1-0 beside a colour": "player,opponent,color,result\nx,y,black,1-0\nx,z,white,1-0\n",
    "options and an answer": "choice_1,choice_2,answer\nx,y,y\ny,z,y\n",
    "first, second and a code": "first,second,result\nx,y,0\ny,z,1\nx,z,2\n",
    "most disliked": "item1,item2,item3,most_disliked,least_disliked\nx,y,z,y,x\n",
    "scores of other sides": "team1,team2,away_score,home_score\nx,y,1,0\n",
    "only half time": "home,away,HTR\nx,y,H\ny,z,A\n",
    "texts": "prompt,chosen,rejected\nq,a good answer,a bad answer\nr,a long reply,a short reply\n",
    "sets of tennis": "player1,player2,score\nx,y,6-4 3-6 6-3\n",
    "ratings": "id,x,y,z\n1,5,5,2\n2,1,1,3\n3,2,2,2\n",
    "ticked boxes": "id,Which have you seen?\n1,x;y;z\n2,x;z\n3,x;y;z\n",
    "numbers under places": "id,Rank 1,Rank 2,Rank 3\n7,2,3,1\n8,3,1,2\n",
    "distances": ",x,y,z\nx,0,3,4\ny,3,0,5\nz,4,5,0\n",
}


@pytest.mark.parametrize(("content", "expected"), PROVED.values(), ids=PROVED)
def test_what_the_file_proves_needs_no_settings(read, content, expected):
    result = read(content)
    assert (results(result.clean), result.said) == (expected, "")


@pytest.mark.parametrize(("content", "expected"), HINTED.values(), ids=HINTED)
def test_what_only_fits_is_offered(read, content, expected):
    with pytest.raises(StreamerError, match="cannot be sure") as caught:
        read(content)
    assert results(read(content, *flags_in(caught.value)).clean) == expected


@pytest.mark.parametrize("content", UNKNOWABLE.values(), ids=UNKNOWABLE)
def test_what_cannot_be_verified_gets_no_hint(read, content):
    with pytest.raises(StreamerError, match="cannot tell which columns") as caught:
        read(content)
    assert flags_in(caught.value) == []


@pytest.mark.parametrize(
    "content",
    [
        "winner,loser,draw\nx,y,true\ny,z,false\n",
        "winner,loser,is_tie\nx,y,1\ny,z,0\n",
        "winner,loser,result\nx,y,Draw\ny,z,win\n",
        "winner,loser,winner_score,loser_score\nx,y,1,1\ny,z,2,0\n",
    ],
)
def test_ties_among_winners_and_losers_draw_a_warning_whose_flags_read_them(read, content):
    mended = read(content, *flags_in(read(content).said))
    assert (results(mended.clean), mended.said) == ("x=y y>z", "")


def test_places_in_objects_are_heeded_and_points_are_not_taken_for_them(read):
    assert results(read([{"ranking": [{"Name": "x", "pos": 2}, {"Name": "y", "pos": 1}]}]).clean) == "y>x"
    result = read([{"ranking": {"x": 1, "y": 0}}, {"ranking": {"x": 3, "y": 2, "z": 0}}])
    assert (results(result.events), result.faults) == ("y>x", [(2, "type")])


def test_a_guess_does_not_depend_on_the_order_of_the_columns_or_on_others_beside_them(read):
    draw = random.Random(0)
    sides = [("Home", "Away", "HAD"), ("White", "Black", ["1-0", "0-1", "1/2-1/2"]), ("team", "opponent", "WLT")]
    for _ in range(30):
        first, second, words = draw.choice(sides)
        games = [(*draw.sample(["w", "x", "y", "z"], 2), at % 3) for at in range(9)]
        rows = [
            {first: a, second: b, "Result": words[won], "Venue": draw.choice("HA"), "Referee": draw.choice([a, b])}
            | {f"{first} odds": draw.random(), f"{second} odds": draw.random(), "Round": at}
            for at, (a, b, won) in enumerate(games)
        ]
        order = draw.sample(list(rows[0]), len(rows[0]))
        content = "\n".join(
            ",".join(map(str, cells)) for cells in [order, *([row[key] for key in order] for row in rows)]
        )
        assert results(read(content).clean) == " ".join(
            [f"{a}>{b}", f"{b}>{a}", f"{a}={b}"][won] for a, b, won in games
        )


def test_no_table_crashes_the_guessing_and_every_hint_reads_events(read):
    draw, hints = random.Random(1), 0
    names = ["a", "b", "home", "away", "winner", "loser", "result", "score", "rank", "points", "item", "team"]
    names += ["opponent", "date", "round", "weight", "board", "count", "score1", "score2", "Choice 1", "Choice 2"]
    names += ["best", "worst", "wins_a", "wins_b", "ranking", "", "x", "y"]
    kinds = ["xyz", "012", "HAD", ["2-1", "0-0"], ["x>y", "y;x", "[1,2]"], ["2024-01-15", ""], ["1e999", "-1"]]
    for _ in range(400):
        columns = draw.choices(names, k=draw.randrange(1, 9))
        values = [draw.choice(kinds[:2] * 3 + kinds) for _ in columns]
        content = "\n".join(
            ",".join(cells) for cells in [columns, *(map(draw.choice, values) for _ in range(draw.randrange(5)))]
        )
        refusal = ""
        try:
            read(content, block_size=1 << 20)
        except StreamerError as error:
            refusal = str(error)
        if "cannot be sure" in refusal:
            hints += 1
            assert read(content, *flags_in(refusal), block_size=1 << 20).events, content
    assert hints > 3


def test_a_is_side_a_where_the_file_shows_a_b_and_else_in_doubt(read):
    fields = "a=home", "b=away", "outcome=won"
    assert results(read("home,away,won\nx,y,A\ny,z,B\n", *fields).clean) == "x>y z>y"
    assert results(read("home,away,won\nx,y,a\n", *fields).clean) == "x>y"
    assert "could be side a or the away side" in str(read("home,away,won\nx,y,A\n", *fields).rejections[0].error)
    assert results(read("one,two,won\nx,y,A\ny,z,H\n", "a=one", "b=two", "outcome=won").clean) == "y>x y>z"


def test_the_first_line_says_how_the_file_was_read(read):
    assert read(
        "Season 1\nDate,Home,Away,FTR\n2024-01-15,x,y,D\n2024-01-16,x,y,A\n2024-01-17,x,y,H\n"
    ).reading.endswith(
        "log: read as CSV (1 line above the header skipped), with a=Home, b=Away, outcome=FTR (H: a, A: b, D: tie), "
        "ts=Date; row 4: y beat x"
    )


@pytest.mark.parametrize(
    ("content", "flags", "warning"),
    [
        ("home,away,result\nx,y,y\n", ["winner=home", "loser=away"], "'result' may hold the result"),
        (
            "home,away,hg,ag,r\nx,y,2,0,1\ny,z,0,1,2\n",
            ["a=home", "b=away", "outcome=r", "input.outcomes.a=2", "input.outcomes.b=1"],
            "the side with less",
        ),
        ("home,away,ft\nx,y,1-0\ny,z,2-3\n", ["a=home", "b=away", "outcome=ft"], "--set input.fields.score=ft"),
        ("race,item,place\n1,x,1\n1,y,2\n", ["contest=race", "points=place"], "named like a rank"),
        ("set,x,y\nd1,91,85\nd2,60,88\n", ["item_ranks=x,y"], "looks like points"),
        ("date,winner,loser\n2024-01-17,x,y\n2024-01-16,x,y\n2024-01-15,y,x\n", [], "--set input.fields.ts=date"),
        ("x,y,z\n1,two,\n1,2,\n", ["item_ranks=x,y,z"], "read as unranked, and lose to every ranked item: 'two'"),
        ("x,y,z\n1,two,\n1,2,\n", ["item_ranks=x,y,z"], "'z' is read as an item, but has no value"),
        ("winner,loser\nx,y\ny,x.\n", [], "'x' and 'x.' differ only in a full stop"),
        ("count,ranking\n5,x>y\n8,y>x\n75,x>z\n", [], "--set input.fields.weight=count"),
        ("winner,loser,draw\nx,y,yes\ny,x,\n", [], "by 'draw' some were ties; if so, name two sides"),
        (",x,y\nx,,0.7\ny,0.3,\n", [], "look like shares"),
        ("winner,loser\nx,y\n", ["input.ignore=wieght"], "no column 'wieght'"),
    ],
)
def test_a_reading_that_looks_wrong(read, content, flags, warning):
    assert warning in read(content, *flags).said


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("winner,loser,weight\nx,y,57\n", ["weight=weight"]),
        ("winner,loser,weight\nx,y,57\ny,x,2\n", []),
        ("winner,loser,board\nx,y,blitz\ny,x,rapid\n", []),
        ("n,winner,loser\n1,x,y\n2,y,x\n3,x,y\n", []),
        ("winner,loser,draw\nx,y,false\n,,true\n", []),
        ("race,item,rank\n1,x,0\n1,y,1\n2,y,0\n2,x,1\n", ["contest=race"]),
        ("race,item,time\n1,x,9.58\n1,y,9.71\n", ["contest=race", "rank=time"]),
        ("date,team,opponent,result\n2024-01-15,x,y,W\n2024-02-15,y,x,L\n", []),
    ],
)
def test_a_sound_reading_draws_no_warning(read, content, flags):
    assert read(content, *flags).said == ""


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("x,y\ny,z\n", [], "x>y y>z"),
        ("x,y\nv,w\n", [], "x>y v>w"),
        ("7,8\n9,10\n", [], "7>8 9>10"),
        ("Winner,Loser\nx,y\n", [], "x>y"),
        ("first,second\nx,y\n", [], "x>y"),
        ("Sieger,Verlierer\nx,y\ny,x\nx,y\n", [], "x>y y>x x>y"),
        ("Sieger,Verlierer,Tag\nx,y,2024-01-15\n", [], "x>y"),
        ("Sieger,Verlierer\nx,y\n", ["input.header_rows=1"], "x>y"),
        ("winner,loser\nx,y\n", ["input.header_rows=0"], "winner>loser x>y"),
        ("Q1,Q2\nWho won?,Who lost?\nx,y\n", ["input.header_rows=2"], "x>y"),
    ],
)
def test_columns_by_number_with_or_without_a_header(read, content, flags, expected, block_size):
    assert results(read(content, "winner=#1", "loser=#2", *flags, block_size=block_size).clean) == expected


@pytest.mark.parametrize(("flag", "message"), [("winner=#3", "no column '#3'"), ("winner=#1..#2", "takes one column")])
def test_a_number_that_cannot_be(read, flag, message):
    with pytest.raises(StreamerError, match=message):
        read("winner,loser\nx,y\n", flag)


def test_a_range_leaves_out_what_is_ignored_and_works_in_json(read):
    assert results(read("x,total,y\n2,3,1\n", "item_ranks=#1..#3", "input.ignore=total").clean) == "y>x"
    assert (
        results(read([{"x": 1, "y": 5, "weight": "heavy"}], "item_points=#1..#2", "input.ignore=weight").clean) == "y>x"
    )


def test_text_in_another_encoding_is_named_as_the_cause(read):
    result = read("Home,Away,FTR\né,y,H\n".encode() + b"\xe9,y,A\n")
    assert (results(result.events), result.faults) == ("é>y", [(3, "encoding")])
    with pytest.raises(StreamerError, match=r"name the encoding with input\.encoding"):
        read("Home,Away,FTR\nШлицы,Щука,H\n".encode("cp1251"))


@pytest.mark.parametrize("name", ["total", "Total votes", "n_games", "match_count", "count_star()", "len", "num", "0"])
def test_a_table_that_was_added_up_is_noticed(read, name):
    content = f"winner,loser,language,{name}\nx,y,en,40\ny,x,en,3\nx,y,fr,7\n"
    assert [event["weight"] for event in read(content, *flags_in(read(content).said)).clean] == [40, 3, 7]


@pytest.mark.parametrize(
    "content",
    [
        "id,winner,loser,total\ng1,x,y,40\ng2,y,x,3\ng3,x,y,7\n",
        "date,winner,loser,total\n2024-01-01,x,y,40\n2024-01-02,y,z,31\n",
        "winner,loser,winner_pts,loser_pts,total\nx,y,30,10,40\ny,z,2,1,3\n",
        "winner,loser,match_num,draw_size\nx,y,7,32\ny,z,3,32\n",
    ],
    ids=["repeats", "dated", "scores", "other words"],
)
def test_a_total_in_a_list_of_games_is_no_count(read, content):
    assert read(content).said == ""


@pytest.mark.parametrize("header", ["model_a,model_b,winner", "a,b,outcome", "Option 1,Option 2,Winner"])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [("B,A,A\nA,C,C\nB,A,B\nA,B,tie\n", "A>B C>A B>A A=B"), ("B,A,A\nA,C,B\nC,B,A\n", "B>A C>A C>B")],
    ids=["names", "sides"],
)
def test_other_rows_show_whether_a_is_an_item_or_a_side(read, header, rows, expected):
    assert results(read(f"{header}\n{rows}").clean) == expected


@pytest.mark.parametrize(
    ("header", "x", "y"),
    [("Model A,Model B,Winner", "A", "B"), ("left,right,winner", "left", "right"), ("item1,item2,result", "a", "b")],
)
def test_two_items_called_as_sides_are_rejected_with_flags_for_each_reading(read, header, x, y):
    content = f"{header}\n{x},{y},{x}\n{y},{x},{x}\n" + f"{x},{y},tie\n" * 9
    (rejection,) = read(content).rejections
    sides, names = (read(content, *flags_in(part)).clean for part in str(rejection.error).split(";"))
    assert (results(sides[1:3]), results(names[1:3])) == (f"{y}>{x} {x}={y}", f"{x}>{y} {x}={y}")


def test_a_column_given_as_both_outcome_and_winner_still_holds_sides(read):
    assert results(read("x,y,w\nP,Q,a\nP,Q,b\nP,Q,x\n", "a=x", "b=y", "outcome=w", "winner=w").clean) == "P>Q Q>P P>Q"


def test_winners_that_are_proved_names_keep_their_time_and_are_never_sides(read):
    rows = [("B", "A", "A"), *[("A", "C", "C")] * 1000, ("C", "D", "A")]
    result = read([{"model_a": a, "model_b": b, "winner": won, "tstamp": 1_705_276_800} for a, b, won in rows])
    assert result.events[0] == {"a": "B", "b": "A", "outcome": "b", "ts": "2024-01-15T00:00:00Z"}
    assert result.faults == [(1002, "outcome")]
