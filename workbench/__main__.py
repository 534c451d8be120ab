"""The `popspec` process."""

import gc
import sys


def main() -> int:
    if sys.argv[1:2] == ["check"]:  # It ends soon and holds no data, so a search for garbage would only delay it.
        gc.disable()
    from popspec import cli

    status = cli.main()
    gc.freeze()  # Or else Python searches everything for garbage as it exits.
    return status


if __name__ == "__main__":
    raise SystemExit(main())
