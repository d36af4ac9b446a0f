"""What the words in a column's name suggest. A guess needs the column's values to agree."""

import re

from streamer.text import words_of


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# The likeliest first, where a table has several.
ITEMS = (
    *("item", "driver", "rider", "runner", "athlete", "skater", "horse", "player", "competitor", "contestant"),
    *("candidate", "model", "generator", "system", "method", "algorithm", "song", "entry", "option", "alternative"),
    *("fighter", "bot", "agent", "engine", "product", "name", "username", "to", "team", "club", "school", "country"),
)
# Words that say nothing about what a column holds.
FILLERS = _set("id name data full final the of is no num number total info")
PROSE = _set("text output response answer prompt completion conversation summary content message reply question")
SCORES = _set("score scores goals goal points pts runs ft")
POINTS = SCORES | _set("votes point rating accuracy")
RANKS = _set("rank ranks ranking ranked position pos place placing placement finish standing")
ORDERS = RANKS | _set("order preference preferences ballot")
RESULTS = _set("winner result outcome ftr res wl verdict choice preference preferred vote label judgment judgement")
WINS = _set("win wins won winner selected chosen preferred better victory beats")
COUNTS = _set("count counts n cnt freq frequency times voters ballots")
# These name a count in a table that was added up, and something else in a list of games.
TOTALS = _set(
    "total totals sum tally size len qty quantity occurrences repeats repetitions multiplicity games matches battles "
    "duels comparisons trials judgments judgements responses respondents observations"
)
CONTESTS = _set(
    "contest race track circuit gp match game event round heat stage season year edition tournament competition "
    "query question task dataset benchmark voter judge juror jury respondent user annotator from ballot session"
)
YES, NO = ("1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")
PLACEHOLDERS = _set("na n/a #n/a nan null none \\n bye tbd tba ? - undervote overvote")

_SHORT = {
    **{f"{start}hg": "home goals" for start in ("", "ft")},
    **{f"{start}ag": "away goals" for start in ("", "ft")},
    **{"gf": "goals for", "ga": "goals against", "pf": "points for", "pa": "points against", "ids": "id"},
}
_JOINED = re.compile(
    r"^(home|away|white|black)(?=team|score|goals|player|name|id|pts|points)|^(team|race|player)(?=id|name)"
)


def words(name: str) -> list[str]:
    """
    >>> words("FTHG"), words("awayteam"), words("W/L")
    (['home', 'goals'], ['away', 'team'], ['wl'])
    """
    found = words_of(re.sub(r"(?i)\bw/l(/[dt])?\b", "wl", name))
    return [part for word in found for part in _SHORT.get(word, _JOINED.sub(r"\g<0> ", word)).split()]


def has(name: str, wanted: frozenset[str]) -> bool:
    return not wanted.isdisjoint(words(name))


def is_just(name: str, wanted: frozenset[str], allowed: frozenset[str] = frozenset()) -> bool:
    """Whether the last step of a path has one of the `wanted` words, and no other that matters."""
    own = set(words(name.rpartition(".")[2] or name))
    return bool(own & wanted) and own <= wanted | allowed | FILLERS
