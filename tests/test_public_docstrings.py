"""Every public name documents its parameters and result, and has an example."""

import doctest
import inspect
import re
from dataclasses import fields, is_dataclass

import pytest

import streamer

HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)
# A name, or several with commas, then perhaps a type, then an indented description.
ENTRY = re.compile(r"^\*{0,2}(\w+(?:, \w+)*)(?: ?:.*)?\n +\S", re.MULTILINE)


def docstring(thing):
    """Its own, since `inspect.getdoc` would fall back on river's."""
    return inspect.cleandoc(thing.__doc__ or "")


def section(thing, title):
    _, *parts = HEADING.split(docstring(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "").strip()


def example(thing):
    """The code that the doctests run."""
    examples = doctest.DocTestParser().get_examples(section(thing, "Examples"))
    return "".join(each.source for each in examples if not each.options.get(doctest.SKIP))


def own_omissions(thing, *, shown_elsewhere=False):
    if not re.match(r"\w|`", HEADING.split(docstring(thing))[0]):
        yield "no summary"
    signature = inspect.signature(thing)
    if is_dataclass(thing):
        title, names = "Attributes", {field.name for field in fields(thing)}
    else:
        title, names = "Parameters", set(signature.parameters) - {"self"}
    described = {name for entry in ENTRY.findall(section(thing, title)) for name in entry.split(", ")}
    yield from (f"{title} lacks {name}" for name in sorted(names - described))
    yield from (f"{title} has a stray {name}" for name in sorted(described - names))
    if inspect.isroutine(thing) and signature.return_annotation not in (None, "None") and not section(thing, "Returns"):
        yield "no Returns"
    if not example(thing) and not shown_elsewhere:
        yield "no example"


def omissions(thing):
    """A method may rely on its class's example, if that calls it. A property needs only a docstring."""
    found = list(own_omissions(thing))
    for name in vars(thing) if inspect.isclass(thing) else ():
        if name.startswith("_"):
            continue
        member = getattr(thing, name)
        if isinstance(member, property) and not docstring(member):
            found.append(f"{name}: no summary")
        elif inspect.isroutine(member):
            shown = f".{name}(" in example(thing)
            found += [f"{name}: {each}" for each in own_omissions(member, shown_elsewhere=shown)]
    return found


@pytest.mark.parametrize("name", streamer.__all__)
def test_a_public_name_is_documented(name):
    assert omissions(getattr(streamer, name)) == []


@pytest.mark.parametrize(
    ("name", "member", "pattern", "replacement", "expected"),
    [
        ("bumerank", None, r"(?s)\A.*?(?=Parameters)", "", ["no summary"]),
        ("bumerank", None, r"^epsilon\n.*\n", "", ["Parameters lacks epsilon"]),
        ("bumerank", None, r"^epsilon\n.*\n", "epsilon\n", ["Parameters lacks epsilon"]),
        ("bumerank", None, r"^epsilon$", "epsilon, eta", ["Parameters has a stray eta"]),
        ("bumerank", None, r"^Returns\n(.+\n)+", "", ["no Returns"]),
        ("bumerank", None, r"^>>> ", "", ["no example"]),
        ("bumerank", None, r"^>>> .*", r"\g<0>  # doctest: +SKIP", ["no example"]),
        ("Median", None, r"^risk\n.*\n", "", ["Attributes lacks risk"]),
        ("BucketRanker", None, r"^window\n.*\n", "", ["Parameters lacks window"]),
        ("BucketRanker", "report", r"^board\n.*\n", "", ["report: Parameters lacks board"]),
        ("BucketRanker", "predict_one", r"^>>> ", "", ["predict_one: no example"]),
        ("BucketOrder", "shape", r".+", "", ["shape: no summary"]),
    ],
)
def test_a_planted_omission_is_caught(monkeypatch, name, member, pattern, replacement, expected):
    thing = getattr(streamer, name)
    target = getattr(thing, member) if member else thing
    monkeypatch.setattr(target, "__doc__", re.sub(pattern, replacement, docstring(target), flags=re.MULTILINE))
    assert omissions(thing) == expected
