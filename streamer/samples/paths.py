"""Which samples there are, and where they lie."""

from pathlib import Path

SAMPLES = {
    "arena": "6,000 votes between 12 made-up models, one of which gets worse on the way",
    "league": "ten seasons of 14 made-up clubs, with scores and a home advantage",
    "survey": "600 answers that rank 4 of 8 teas, on a board for each of two cities",
}


def sample(name: str) -> Path:
    """The path of a small simulated log that comes with the package.

    Parameters
    ----------
    name
        `"arena"` has votes between models, `"league"` has matches with scores, and `"survey"` has rankings.

    Returns
    -------
    pathlib.Path
        A CSV file.

    Examples
    --------
    >>> sample("arena").name
    'simulated_arena.csv'
    """
    if name not in SAMPLES:
        raise ValueError(f"the samples are {', '.join(SAMPLES)}; there is no {name!r}")
    return Path(__file__).with_name(f"simulated_{name}.csv")
