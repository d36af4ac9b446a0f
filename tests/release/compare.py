"""The rule of the guard: additions pass, and a removal or a changed meaning fails."""

import math

# Settings whose default was changed on purpose, each with the reason. Nothing else about them is excused.
CHANGED_DEFAULTS = {
    "counts.min_pair_count": "unset is the learned estimate, which predicts better; 30 is as released",
    "limits.items_per_board": "memory follows the pairs that were seen, so a board may be far larger",
    "limits.boards": "a small board is charged for what it holds, so far more of them fit",
    "limits.state_size": "a seen pair takes more bytes than a matrix's cell, and what the release admitted must fit",
}


def differences(released, today, place=""):
    """A line for each way in which `today` fails to offer what was `released`. Both are JSON values.

    An object may gain keys, and its `required` may lose names. All else must be equal, and floats to nine digits.
    """
    if isinstance(released, dict) and isinstance(today, dict):
        lines = []
        for key, value in released.items():
            if key not in today:
                lines.append(f"{place}/{key} is gone")
            elif key == "required":
                lines += [f"{place} now requires {name}" for name in today[key] if name not in value]
            else:
                lines += differences(value, today[key], f"{place}/{key}")
        return lines
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        pairs = enumerate(zip(released, today, strict=True))
        return [line for index, pair in pairs for line in differences(*pair, f"{place}/{index}")]
    if type(released) is float and type(today) in (int, float):
        same = math.isclose(released, today, rel_tol=1e-9, abs_tol=1e-9)
    else:
        same = type(released) is type(today) and released == today
    return [] if same else [f"{place} was {released!r:.300}, and is {today!r:.300}"]


def setting_differences(released, today, changed_defaults=CHANGED_DEFAULTS):
    excused = tuple(f"/{key}/default was " for key in changed_defaults)
    return [line for line in differences(released, today) if not line.startswith(excused)]


def assert_none(lines):
    __tracebackhide__ = True
    assert not lines, "\n".join([f"{len(lines)} difference(s) from the release:", *lines[:20]])
