"""A stage of many steps runs in forked processes, with the results and the errors that one thread gives."""

import hashlib
import json
import os
import signal
import sys
from itertools import count

import psutil
import pytest
from attrs import evolve

from popspec import PopspecError, load
from popspec.runtime.bind import bind
from popspec.runtime.engine.memory_plan import Footprint, Need
from popspec.runtime.engine.schedule import Schedule
from popspec.runtime.system import resources
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.system.workers import Workers
from popspec.runtime.tables.write.parquet.parts import PartsSink
from tests.runtime.system.test_commands import press_ctrl_c
from tests.runtime.system.test_parts import PLAIN, assert_rows, expected, files, people, write
from tests.runtime.system.test_same_bits import bits
from tests.support import bundled_data, compiled

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="popspec forks only on Linux")
FORKED = Resources(threads=3, block_cells=100, may_fork=True)


@pytest.fixture(autouse=True)
def every_stage_is_long(monkeypatch):
    monkeypatch.setattr(resources, "_MANY_STEPS", 0)


@pytest.mark.parametrize("name", ["claritas/update", "census/county_characteristics", "nrc/allocations"])
def test_the_long_chains_give_the_same_bits(name, tmp_path):
    method, data = load(name), bundled_data(name)
    forked, alone = Resources(2, block_cells=60, may_fork=True), bits(method, data, Resources(1))
    assert bits(method, data, forked) == alone
    assert bits(method, data, evolve(forked, scratch=Scratch(tmp_path))) == alone


def test_a_cap_must_leave_room_for_what_each_process_copies():
    stages = ((Need(100), Need(10)), (Need(101), Need(10)))
    found = Footprint(Schedule(()), threads=2, on_disk=frozenset(), held=1000, stages=stages)
    plan = compiled("geography area\ninput x[area]: count\noutput y = x").plan_or_raise()
    tree = bind(plan, {"x": {"area": ["A", "B", "C"], "x": [1, 2, 3]}}, {}).tree
    assert found.room_to_fork(tree, 1000 + 100 + 2 * (10 + 200_000_000 + 3 * 150)) == [True, False]
    assert found.room_to_fork(tree, None) == [True, True]


def test_a_stage_that_keeps_large_tables_stays_with_threads():
    assert FORKED.for_stage(steps=5_000, stored_cells=3_000_000).forks
    assert not FORKED.for_stage(steps=5_000, stored_cells=300_000_000).forks


def test_parts_are_written_by_other_processes_and_fingerprinted(tmp_path, monkeypatch):
    sink = PartsSink.write
    monkeypatch.setattr(PartsSink, "write", lambda *args: ((tmp_path / f"by-{os.getpid()}").touch(), sink(*args))[1])
    out = tmp_path / "out"
    assert write(out, resources=FORKED) == ["x"]
    writers = {path.name for path in tmp_path.glob("by-*")}
    assert writers and f"by-{os.getpid()}" not in writers
    assert_rows(out / "x.parquet", expected(people(), ["year", "tract", "age", "sex"]))
    parts = sorted((out / "x.parquet").iterdir())
    listing = "".join(f"{hashlib.sha256(part.read_bytes()).hexdigest()}  {part.name}\n" for part in parts)
    found = json.loads((out / "run.json").read_text())["fingerprints"]
    assert found == {"x.parquet": hashlib.sha256(listing.encode()).hexdigest()}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("output x = rake(cell - 150 to sum(cell to county))", "the seed is negative"),
        ("output x = rake(cell / (people - 200) ^ 2 to sum(cell to county))", "the seed is missing for .*t200"),
    ],
)
def test_an_error_in_a_block_is_that_of_one_thread(rules, words, tmp_path):
    with pytest.raises(PopspecError, match=words) as forked:
        write(tmp_path / "out", rules, resources=FORKED)
    with pytest.raises(PopspecError) as alone:
        write(tmp_path / "out", rules, resources=Resources(threads=1, block_cells=100))
    assert str(forked.value) == str(alone.value)


def test_a_process_that_is_killed_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    write(tmp_path / "out", PLAIN + " + 1", resources=FORKED)
    before, parent = files(tmp_path), os.getpid()
    monkeypatch.setattr(PartsSink, "write", lambda *_: os.getpid() != parent and os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(PopspecError, match="processes was stopped"):
        write(tmp_path / "out", resources=FORKED)
    assert files(tmp_path) == before


def doubled(_, item):
    return 2 * item


def test_the_largest_of_the_last_items_begins_first_and_results_keep_their_order():
    with Workers(None, 2) as workers:
        submit, begun = workers.pool.submit, []
        workers.pool.submit = lambda run, task, item: (begun.append(item), submit(run, task, item))[1]
        assert list(workers.map(doubled, range(15), sizes=range(15))) == list(range(0, 30, 2))
    assert begun == [0, 1, 2, *range(14, 2, -1)]


def on_second_fork(monkeypatch, action):
    fork, calls = os.fork, count(1)
    monkeypatch.setattr(os, "fork", lambda: (next(calls) == 2 and action(), fork())[1])


def test_threads_do_the_work_if_the_system_refuses_a_process(tmp_path, monkeypatch):
    def refuse():
        raise BlockingIOError

    others = psutil.Process().children()
    on_second_fork(monkeypatch, refuse)
    write(tmp_path / "out", resources=FORKED)
    assert_rows(tmp_path / "out/x.parquet", expected(people(), ["year", "tract", "age", "sex"]))
    assert psutil.Process().children() == others


def test_ctrl_c_between_two_forks_leaves_no_process(tmp_path, monkeypatch):
    others, handler = psutil.Process().children(), signal.signal(signal.SIGINT, signal.default_int_handler)
    on_second_fork(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out", resources=FORKED)
    signal.signal(signal.SIGINT, handler)
    assert psutil.Process().children() == others
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "forks"), [([], True), (["--memory", "4GB"], True), (["--memory", "780MB"], False)]
)
def test_ctrl_c_stops_the_command_quietly_and_it_forks_only_if_there_is_room(options, forks, larger_nation, tmp_path):
    program = """
import time, popspec.__main__ as command
from popspec.runtime.system import resources
from popspec.runtime.tables.write.parquet.parts import PartsSink
resources._MANY_STEPS, resources._CELLS_PER_STEP, write = 0, 10**9, PartsSink.write
PartsSink.write = lambda *args: (write(*args), time.sleep(1))[0]
raise SystemExit(command.main())
"""
    command = ["run", "claritas/age_sex", "--data", larger_nation, "--out", "out", "--format", "parquet"]
    children = press_ctrl_c(["-c", program, *command, "--threads", "2", *options], tmp_path, "*.parquet/part-*")
    assert len(children) == 2 * forks
    assert not psutil.wait_procs(children, timeout=30)[1]
    assert not list(tmp_path.iterdir())
