"""Runs the workloads named on the command line, or all: each module `w*.py` here that has a `main`."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

names = sorted(path.stem for path in Path(__file__).parent.glob("w[0-9]*.py"))
chosen = [name for name in names if len(sys.argv) == 1 or name.split("_")[0] in sys.argv[1:]]
# A process each, so that no workload inherits another's memory or threads. An installed package has its bytecode, so a
# checkout must be allowed to write its own.
run = partial(subprocess.run, env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""})
failed = [name for name in chosen if run([sys.executable, "-m", f"tests.benchmarks.{name}"]).returncode]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
