"""The `popspec` process."""

import gc
import os
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 10_000
"""With Python's usual 700, a long method's plan would be searched for garbage several times as a run begins."""


def main() -> int:
    if sys.argv[1:2] == ["check"]:  # It ends soon and holds no data, so a search for garbage would only delay it.
        gc.disable()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # popspec does without BLAS, whose idle threads would spin.
    from popspec import cli

    status = cli.main()
    gc.freeze()  # Or else Python searches everything for garbage as it exits.
    return status


if __name__ == "__main__":
    raise SystemExit(main())
