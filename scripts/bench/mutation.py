"""Mutation testing: how many small planted faults the tests of an area catch, and which ones survive.

scripts/venv python scripts/bench/mutation.py counts                  a seeded sample of that area's mutants
scripts/venv python scripts/bench/mutation.py counts --seed 1 -n 100  another sample
scripts/venv python scripts/bench/mutation.py counts --only 17 240 --stage targeted     some survivors again

A mutant meets the area's general tests first, and then those written for earlier survivors. `state` needs a broker
in STREAMER_TEST_BROKER. All work is on a temporary copy of the tree.

To make a mutant cheap, one process collects the tests and runs them once, which loads the compiled code. It then forks
for each mutant, and the child swaps the one function or constant. A crash or an endless loop ends only the child.
"""

import argparse
import ast
import copy
import importlib
import inspect
import os
import random
import resource
import shlex
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

import hypothesis
import numba
import pytest
from _pytest.runner import runtestprotocol
from numba.extending import is_jitted

ROOT = Path(__file__).resolve().parents[2]
STAGES = ("general", "targeted")


class Area(NamedTuple):
    sources: str
    """Patterns under streamer/."""
    general: str
    """pytest's arguments, from tests/. Every survivor runs them all, so slow tests of other things are left out."""
    targeted: str


AREAS = {
    "counts": Area(
        "engine/counts/*.py engine/timing/watermark.py engine/roster.py engine/corrections/repeats.py",
        "engine/test_windows.py engine/test_determinism.py engine/test_checkpoint.py engine/test_updates.py -k '"
        "test_windows or (neither_cuts and (90s or adwin)) or every_format or another_window or full_board or repeats'",
        "engine/test_counting_rules.py",
    ),
    "schedule": Area(
        "engine/timing/schedule.py",
        "engine/test_updates.py ../streamer/engine/timing/schedule.py -k 'schedule or recomputed or by_both'",
        "engine/test_schedule.py",
    ),
    "tiers": Area(
        "maths/tiers.py maths/homogeneity.py maths/allowed_edges.py maths/rivals.py",
        "engine/test_tiers.py -k 'not (intervals or optimal or real_boards)'",
        "engine/test_tier_properties.py engine/test_tier_evidence.py",
    ),
    "state": Area(
        "kafka/state/*.py kafka/commit.py engine/changes.py engine/state/*.py",
        "engine/test_checkpoint.py kafka/test_recovery.py -k '(test_checkpoint and not rivers) or every_format'",
        "engine/test_checkpoint_format.py kafka/test_state_store.py",
    ),
    "drift": Area(
        "engine/drift/*.py",
        "drift/test_alerts.py drift/test_method.py -k 'not (of_the_table or neither or mixtures or kswin or 100-2)'",
        "drift/test_alert_contents.py",
    ),
}

OPERATORS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.FloorDiv: ast.Mult,
    ast.Mod: ast.FloorDiv, ast.Pow: ast.Mult, ast.RShift: ast.LShift, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd,
    ast.And: ast.Or, ast.Or: ast.And, ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is, ast.In: ast.NotIn, ast.NotIn: ast.In,
}  # fmt: skip
NAMES = {"min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum", "any": "all", "all": "any"}


def faults(node: ast.AST) -> Iterator[ast.AST]:
    """What could stand in the place of `node` by mistake."""

    def but(**fields: object) -> ast.AST:
        return type(node)(**(dict(ast.iter_fields(node)) | fields))

    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in OPERATORS:
            yield but(op=OPERATORS[type(op)]())
        case ast.Compare(ops=ops):
            for place, op in enumerate(ops):
                yield but(ops=[*ops[:place], OPERATORS[type(op)](), *ops[place + 1 :]])
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.Constant(value=bool(value)):
            yield but(value=not value)
        case ast.Constant(value=int(value)):
            yield but(value=value + 1)
        case ast.Constant(value=float(value)):
            yield but(value=2 * value or 1.0)
        case ast.Name(id=name) if name in NAMES:
            yield but(id=NAMES[name])
        case ast.Attribute(attr=name) if name in NAMES:
            yield but(attr=NAMES[name])
        case ast.If() | ast.IfExp():
            yield but(test=ast.Constant(False))
        case ast.Break():
            yield ast.Continue()
        case ast.Continue():
            yield ast.Break()
        case ast.Expr(value=ast.Call()) | ast.Assign(targets=[ast.Attribute() | ast.Subscript()]):
            yield ast.Pass()


class Mutant(NamedTuple):
    path: Path
    tree: ast.Module
    owner: str
    """The qualified name of the function or constant that holds the fault."""
    node: ast.AST
    fault: ast.AST

    def __str__(self) -> str:
        old, new = (ast.unparse(ast.fix_missing_locations(each)).split("\n")[0] for each in (self.node, self.fault))
        return f"{self.path}:{self.node.lineno}:{self.node.col_offset + 1}  {old}  ->  {new}"

    def plant(self) -> None:
        """In this process, and in the file for any that a test starts."""
        tree = ast.fix_missing_locations(copy.deepcopy(self.tree, {id(self.node): self.fault}))
        self.path.write_text(ast.unparse(tree))
        module = importlib.import_module(".".join(self.path.with_suffix("").parts))
        name, _, method = self.owner.partition(".")
        if name.isupper():
            old = vars(module)[name]
            statement = next(each for each in tree.body if constant_name(each) == name)
            rebind(name, old, eval(ast.unparse(statement.value), vars(module)))
        else:
            function = vars(vars(module)[name])[method] if method else vars(module)[name]
            function = inspect.unwrap(getattr(function, "fget", function))
            function.__code__ = find_code(compile(tree, self.path, "exec"), self.owner)
        recompile(module, name)


def constant_name(node: ast.AST) -> str | None:
    match node:
        case ast.Assign(targets=[ast.Name(id=name)]) if name.isupper():
            return name
    return None


def mutants_of(path: Path) -> Iterator[Mutant]:
    tree = ast.parse(path.read_text())
    owners = [(name, [node.value]) for node in tree.body if (name := constant_name(node))]
    for prefix, scope in [("", tree), *((f"{each.name}.", each) for each in tree.body if type(each) is ast.ClassDef)]:
        owners += [(prefix + each.name, each.body) for each in scope.body if type(each) is ast.FunctionDef]
    for owner, body in owners:
        for node in (node for part in body for node in ast.walk(part)):
            yield from (Mutant(path, tree, owner, node, fault) for fault in faults(node))


def find_code(code: CodeType, name: str) -> CodeType | None:
    inner = (find_code(each, name) for each in code.co_consts if isinstance(each, CodeType))
    return code if code.co_qualname == name else next(filter(None, inner), None)


def rebind(name: str, old: object, new: object) -> None:
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("streamer.") and vars(module).get(name) is old:
            setattr(module, name, new)


def recompile(module: ModuleType, name: str) -> None:
    """Compile `name` afresh, and whatever uses it. numba's cache is left out, since it would give the old code."""
    if is_jitted(old := vars(module)[name]):
        rebind(name, old, numba.jit(**old.targetoptions)(old.py_func))
    for user, function in list(vars(module).items()):
        if is_jitted(function) and user != name and name in function.py_func.__code__.co_names:
            recompile(module, user)


class Compiling(numba.core.event.Listener):
    """Stops the timer while numba compiles."""

    def __init__(self) -> None:
        self.left: list[float] = []

    def on_start(self, event: object) -> None:
        self.left.append(signal.setitimer(signal.ITIMER_PROF, 0)[0])

    def on_end(self, event: object) -> None:
        signal.setitimer(signal.ITIMER_PROF, self.left.pop())


def passes(test: pytest.Item) -> bool:
    if isinstance(test, pytest.DoctestItem):
        test.dtest.globs.update(vars(test.parent.obj))  # Each run empties them.
    return not any(report.failed for report in runtestprotocol(test, log=False))


def passes_in_time(tests: dict[pytest.Item, float]) -> bool:
    """Each test gets a few times its usual processor time. The signals kill, so they end even a compiled loop."""
    with numba.core.event.install_listener("numba:compiler_lock", Compiling()):
        for test, seconds in tests.items():
            signal.setitimer(signal.ITIMER_PROF, 3 * seconds + 1)
            signal.alarm(300)
            if not passes(test):
                return False
    return True


def survives(mutant: Mutant, tests: dict[pytest.Item, float]) -> bool:
    if not (child := os.fork()):
        status = 2
        try:
            mutant.plant()
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
            status = 0 if passes_in_time(tests) else 1
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    shutil.copy2(ROOT / mutant.path, mutant.path)
    if status == 2:
        raise RuntimeError(f"could not plant {mutant}")
    return status == 0


class Trial:
    """A pytest plugin that runs the collected tests once for each mutant, and keeps the survivors."""

    def __init__(self, mutants: dict[int, Mutant]) -> None:
        self.survivors = dict(mutants)

    def pytest_sessionstart(self) -> None:
        # Any failing example will do, so none is shrunk.
        hypothesis.settings.register_profile("quick", hypothesis.settings(), phases=["explicit", "generate"])
        hypothesis.settings.load_profile("quick")

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        seconds = {}
        for test in session.items:
            start = time.process_time()
            if not passes(test):
                pytest.exit(f"{test.nodeid} fails with no mutant", 1)
            seconds[test] = time.process_time() - start
        print(f"{len(seconds)} tests take {sum(seconds.values()):.1f} s", flush=True)
        tests = dict(sorted(seconds.items(), key=lambda each: each[1]))
        for number, mutant in list(self.survivors.items()):
            if survives(mutant, tests):
                print(f"  survived {number:4} {mutant}", flush=True)
            else:
                del self.survivors[number]
        if not self.survivors and not survives(mutant._replace(fault=mutant.node), tests):
            pytest.exit("the tests fail when run again, even with no fault", 1)
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("area", choices=AREAS)
    parser.add_argument("-n", type=int, default=50, help="the size of the sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="these mutants, by their printed numbers, and no sample")
    parser.add_argument("--stage", choices=STAGES, help="only these tests")
    arguments = parser.parse_args()
    area = AREAS[arguments.area]
    if arguments.area == "state" and not os.environ.get("STREAMER_TEST_BROKER"):
        parser.error("start a broker first: export STREAMER_TEST_BROKER=$(scripts/kafka start | tail -n 1)")

    with tempfile.TemporaryDirectory() as folder:
        # With their times kept, so that numba's cache holds for the copy.
        for name in ("streamer", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy2(ROOT / "pyproject.toml", folder)
        os.chdir(folder)
        os.environ.update(PYTHONPATH=folder, PYTHONDONTWRITEBYTECODE="1")
        sys.path.insert(0, folder)

        paths = [path for pattern in area.sources.split() for path in sorted(Path("streamer").glob(pattern))]
        mutants = [mutant for path in paths for mutant in mutants_of(path)]
        shuffled = random.Random(arguments.seed).sample(range(len(mutants)), len(mutants))
        numbers = sorted(arguments.only or shuffled[: arguments.n])
        trial = Trial({number: mutants[number] for number in numbers})
        print(f"{arguments.area}: {len(numbers)} of {len(mutants)} mutants", flush=True)
        for stage in [arguments.stage] if arguments.stage else STAGES:
            if not trial.survivors:
                break
            tests = [
                f"tests/{each}" if Path("tests", each).exists() else each for each in shlex.split(getattr(area, stage))
            ]
            if status := pytest.main(
                [*tests, "-qq", "--tb=no", "--timeout=0", "-pno:faulthandler", "--no-summary"], [trial]
            ):
                sys.exit(status)
            caught = len(numbers) - len(trial.survivors)
            print(f"Caught after the {stage} tests: {caught} of {len(numbers)} ({caught / len(numbers):.0%})")


if __name__ == "__main__":
    main()
