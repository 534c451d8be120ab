"""Runs the workloads named on the command line, or all: each module `w*.py` here that has a `main`."""

import subprocess
import sys
from pathlib import Path

names = sorted(path.stem for path in Path(__file__).parent.glob("w[0-9]*.py"))
chosen = [name for name in names if len(sys.argv) == 1 or name.split("_")[0] in sys.argv[1:]]
# A process each, so that no workload inherits another's memory or threads.
failed = [name for name in chosen if subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"]).returncode]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
