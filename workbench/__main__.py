"""The `popspec` process."""

import gc
import os
import sys

_REPORTING_ORDER = "/sys/module/page_reporting/parameters/page_reporting_order"
"""The smallest run of free pages, as a power of two, that Linux gives back to a host. It is -1 or large if none is."""
_HUGE_PAGE_ORDER = 9


def main() -> int:
    if sys.argv[1:2] in (["check"], ["run"], ["explain"]):  # Until they have data, they make no garbage worth finding.
        gc.disable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # popspec does without BLAS, whose idle threads would spin.
    if _reports_free_pages():  # Then each huge page has to come from the host, which is slower than many small ones.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    from popspec import cli

    status = cli.main()
    gc.freeze()  # Or else Python searches everything for garbage as it exits.
    return status


def _reports_free_pages() -> bool:
    """Tell whether this is a virtual machine that gives its free huge pages back to its host."""
    try:
        with open(_REPORTING_ORDER, "rb") as file:
            return 0 <= int(file.read()) <= _HUGE_PAGE_ORDER
    except (OSError, ValueError):
        return False


if __name__ == "__main__":
    raise SystemExit(main())
