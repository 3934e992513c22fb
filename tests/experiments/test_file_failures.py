"""Wherever writing stops, the old results or the new ones open whole, and the user's files stay."""

import builtins
import errno
import io
import itertools
import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import swapsim as ss
from experiments.stored.folder import claimed, reserve

OPERATIONS = [(io, "open"), (builtins, "open")]
OPERATIONS += [(os, name) for name in ("open", "fsync", "replace", "rename", "unlink", "remove")]
OPERATIONS += [(os, name) for name in ("mkdir", "rmdir", "listdir", "scandir")]
USERS = {"notes.txt": "a", "mine.csv": "b", ".partial/draft.txt": "c", ".lock": "d"}


def run(folder, size):
    ss.run("paper", "nearest", evs=size, out=folder)


def sweep(folder, size):
    ss.sweep("paper", "nearest", evs=3, runs=size, jobs=1, out=folder)


@contextmanager
def before_each_operation(folder, act):
    """Call `act` at each file operation in the folder. A file to write is emptied first."""
    busy = []

    def watched(operation):
        def call(target=".", *arguments, **options):
            by_descriptor = isinstance(target, int) or options.get("dir_fd") is not None
            if not busy and (by_descriptor or Path(os.fsdecode(target)).is_relative_to(folder)):
                busy.append(True)
                try:
                    if arguments[:1] == ("w",):
                        operation(target, *arguments, **options).close()
                    act()
                finally:
                    busy.clear()
            return operation(target, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module, name in OPERATIONS:
            patch.setattr(module, name, watched(getattr(module, name)))
        yield


def content(folder):
    """Everything that opens, apart from times. None if there are no finished results."""
    try:
        results = ss.load_results(folder)
    except ss.InputError as error:
        assert "did not finish" in str(error) or "there is no manifest" in str(error)
        return None
    tables = [getattr(results, name) for name in results.manifest["tables"]]
    timeless = [table[[name for name in table if "seconds" not in name]] for table in tables]
    return [results.manifest["command"], *(table.to_csv() for table in timeless)]


class Rewriting:
    """A folder before and after it is written, and what must hold of every state in between."""

    def __init__(self, root, write, has_results):
        self._root, self._write, self._copies = root, write, itertools.count()
        (start := root / "start").mkdir()
        self.users = {
            name: text for name, text in USERS.items() if has_results or "csv" not in name
        }
        if has_results:
            write(start, 1)
            reserve(start, ["figure.png"])
            (start / "figure.png").touch()
        for name, text in self.users.items():
            (start / name).parent.mkdir(exist_ok=True)
            (start / name).write_text(text)
        self.start, self.old = start, content(start)
        write(finished := self.copy(start), 2)
        self.new = content(finished)
        assert self.old != self.new is not None

    def copy(self, folder):
        return Path(shutil.copytree(folder, self._root / str(next(self._copies))))

    def states_at_death(self, start, action):
        """What is on the disk before each operation is what a kill at that point leaves."""
        folder, states = self.copy(start), []
        with before_each_operation(folder, lambda: states.append(self.copy(folder))):
            action(folder)
        distinct = {self._listing(state): state for state in states}
        return list(distinct.values())

    @staticmethod
    def _listing(folder):
        paths = sorted(folder.rglob("*"))
        return tuple((p.relative_to(folder), p.is_file() and p.read_bytes()) for p in paths)

    def check(self, folder):
        """Also that the same command then finishes."""
        found = content(folder)
        assert found in (self.old, self.new)
        assert found != self.new or not (folder / "figure.png").exists()
        self._write(folder, 2)
        assert content(folder) == self.new
        assert {name: (folder / name).read_text() for name in self.users} == self.users
        return found == self.new


CASES = pytest.mark.parametrize(
    ("write", "has_results"), [(run, True), (run, False), (sweep, True), (sweep, False)]
)


@pytest.mark.slow
@CASES
def test_each_file_operation_fails_in_turn(tmp_path, write, has_results):
    case, outcomes = Rewriting(tmp_path, write, has_results), set()
    for failing in itertools.count():
        folder, operations = case.copy(case.start), itertools.count()

        def fail(operations=operations, failing=failing):
            if next(operations) == failing:
                raise OSError(errno.EIO, "Input/output error")

        with before_each_operation(folder, fail), suppress(OSError, ss.InputError):
            write(folder, 2)
        outcomes.add(case.check(folder))
        if next(operations) <= failing:
            break
    assert failing > 30
    assert outcomes == {False, True}


@pytest.mark.slow
@CASES
def test_the_process_dies_at_each_file_operation(tmp_path, write, has_results):
    case = Rewriting(tmp_path, write, has_results)
    states = case.states_at_death(case.start, lambda folder: write(folder, 2))
    assert {case.check(state) for state in states} == {False, True}


@pytest.mark.slow
def test_the_process_dies_again_while_it_puts_the_old_results_back(tmp_path):
    def recover(folder):
        with claimed(folder, "sweep"):
            pass

    case = Rewriting(tmp_path, sweep, has_results=True)
    states = case.states_at_death(case.start, lambda folder: sweep(folder, 2))
    last_of_the_old = [state for state in states if content(state) == case.old][-1]
    assert not (last_of_the_old / "manifest.json").exists()
    assert {case.check(state) for state in case.states_at_death(last_of_the_old, recover)} == {
        False
    }
