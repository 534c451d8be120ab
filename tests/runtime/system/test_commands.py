"""--memory, --scheduler, `plan --data`, `nation`, progress bars and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import time
from glob import glob

import pandas as pd
import psutil
import pytest

from popspec.cli import bars
from popspec.runtime.system import progress
from tests.runtime.system.test_parts import files
from tests.support import popspec, posix

FLOWS = """
geography county
dim age = 0..9_999
dim wage = 0..9_999
input people[county]: count
spread[county, age, wage] = people * age * wage
output total = sum(spread)
"""


def test_the_nation_is_seeded(nation, tmp_path):
    tables = {}
    for seed in (0, 1):
        assert popspec("nation", tmp_path / "n", "--scale", 0.007, "--seed", seed).status == 0
        tables[seed] = pd.read_parquet(tmp_path / "n/census_household.parquet")
    assert tables[0].equals(pd.read_parquet(nation / "census_household.parquet"))
    assert not tables[0].equals(tables[1])
    assert tables[0][["county", "block_group"]].nunique().tolist() == [22, 1680]


def test_the_smallest_states_of_a_nation_have_migrants(tmp_path):
    name = "census/county_characteristics"
    assert popspec("nation", tmp_path / "n", "--method", name, "--scale", 0.01).status == 0
    done = popspec("run", name, "--data", tmp_path / "n", "--out", tmp_path / "o", "--format", "parquet", "--strict")
    assert done.status == 0, done.text


def test_the_plan_shows_stages_and_a_peak(nation):
    done = popspec("plan", "claritas/age_sex", "--data", nation, "--memory", "1GB")
    assert done.status == 0
    assert all(words in done.out for words in ("1,680 block_group", "Stage 1", "Expected peak memory"))


def test_blocks_shrink_to_fit_a_cap(tmp_path):
    head = "geography area\ndim age = 1..12000\ninput people[area]: count\n"
    (tmp_path / "m.pop").write_text(f"{head}output whole = round(people * age / 72006000 to people)")
    (tmp_path / "people.csv").write_text("area,people\n" + "".join(f"a{area:04},50\n" for area in range(1000)))

    def planned(*options):
        given = ("--data", "people.csv", "--format", "parquet", "--threads", 1)
        text = popspec("plan", "m.pop", *given, *options, cwd=tmp_path).out
        assert "Written block by block: `whole`" in text
        return [int(re.search(pattern, text)[1]) for pattern in (r"(\d+) blocks", r"peak memory: (\d+) MB")]

    blocks, peak = planned()
    more, lower = planned("--memory", f"{peak - 40}MB")
    assert more > blocks
    assert lower <= peak - 40


def test_a_step_that_cannot_be_split_is_refused_with_its_size(tmp_path):
    (tmp_path / "m.pop").write_text(FLOWS)
    (tmp_path / "people.csv").write_text("county,people\nAshby,1\n")
    done = popspec("run", "m.pop", "--data", "people.csv", "--out", "out", "--memory", "500MB", cwd=tmp_path)
    assert done.status == 2
    assert all(words in done.err for words in ("cannot be split", "a whole county", "GB, past the limit of 500 MB"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.pop", "people.csv"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--memory", "lots"], "not an amount of memory"),
        (["--memory", "2"], "give a unit"),
        (["--threads", "0"], "1 or more"),
        (["--scheduler", "no such://place"], "no scheduler answers"),
    ],
)
def test_a_bad_option(options, words, nation, tmp_path):
    done = popspec("run", "claritas/age_sex", "--data", nation, "--out", tmp_path / "out", *options)
    assert (done.status, words in done.err) == (2, True)


def test_a_local_cluster_from_the_command_line(larger_nation, tmp_path):
    command = ["run", "claritas/age_sex", "--data", larger_nation, "--format", "parquet", "--out"]
    assert popspec(*command, tmp_path / "here").status == 0
    arguments = [
        sys.executable,
        "-m",
        "popspec",
        *command,
        tmp_path / "there",
        "--scheduler",
        "local",
        "--threads",
        "2",
    ]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "there/single_years.parquet").is_dir()
    assert files(tmp_path / "here") == files(tmp_path / "there")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["here", "there"]


@pytest.mark.parametrize("during", ["Stage 1", "Writing single_years"])
def test_ctrl_c_leaves_the_folder_as_it_was(during, nation, tmp_path, monkeypatch):
    command = ["run", "claritas/age_sex", "--data", nation, "--out", tmp_path / "out"]
    assert popspec(*command, "--set", "trace=1e-5").status == 0
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    task = progress.task

    def interrupted(description, total):
        if description == during:
            signal.default_int_handler(signal.SIGINT, None)
        return task(description, total)

    monkeypatch.setattr(progress, "task", interrupted)
    done = popspec(*command)
    assert (done.status, done.err) == (130, "interrupted\n")
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def press_ctrl_c(arguments, folder, written, sent=signal.SIGINT):
    """Interrupt Python as a terminal would, once it has written a file. It must end quietly. Return its children."""
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not glob(f"{folder}/.popspec-*/new/{written}"):
            time.sleep(0.01)
        children = psutil.Process(process.pid).children()
        os.killpg(process.pid, sent)
        assert (process.communicate()[1], process.returncode) == ("interrupted\n", 128 + sent)
    return children


@posix
def test_ctrl_c_in_a_terminal_stops_a_local_cluster_quietly(larger_nation, tmp_path):
    command = ["run", "claritas/age_sex", "--data", larger_nation, "--out", "out", "--scheduler", "local"]
    press_ctrl_c(["-m", "popspec", *command], tmp_path, "*.csv")
    assert not list(tmp_path.iterdir())


@posix
def test_a_request_to_stop_leaves_nothing_behind(larger_nation, tmp_path):
    command = ["run", "claritas/age_sex", "--data", larger_nation, "--out", "out", "--memory", "500MB"]
    press_ctrl_c(["-m", "popspec", *command], tmp_path, "*.csv", signal.SIGTERM)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_during_a_finalizer_is_not_lost():
    program = """if True:
        import signal, time, weakref
        from popspec import __main__, cli

        def work(_):
            weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
            for _ in range(3000):
                time.sleep(0.01)
            return 0

        signal.signal(signal.SIGINT, signal.default_int_handler)
        cli._dispatch = work
        raise SystemExit(__main__.main())
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (done.stderr, done.returncode) == ("interrupted\n", 130)


def test_a_bar_is_drawn_in_a_terminal_and_not_in_a_pipe(nation, tmp_path, monkeypatch):
    monkeypatch.setattr(bars, "_PATIENCE", -1)
    monkeypatch.setenv("TERM", "xterm")
    command = ["run", "claritas/age_sex", "--data", nation, "--out", tmp_path / "out"]
    assert "Writing single_years" in popspec(*command, terminal=True).err
    assert popspec(*command).err == ""
