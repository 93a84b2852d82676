"""The command `sgps-storm`, which `python -m sgps_storm` runs too."""

import gc
import os
import sys


def program() -> None:
    try:
        if sys.argv[1:2] == ["sweep"]:
            sys.exit(_main())
        # NumPy would start a thread for each core, and the collector would search every new module for cycles.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(200_000)
        from sgps_storm.cli.failures import reported
        from sgps_storm.cli.supervisor import supervised

        # A fork before the imports has few pages to copy.
        status = reported(lambda: supervised(_main))
    except KeyboardInterrupt:
        # It came before the command could report it.
        print("sgps-storm: error: interrupted.", file=sys.stderr)
        sys.exit(130)
    # The work was a child's, so nothing here needs closing.
    os._exit(status)


def _main() -> int:
    from sgps_storm.cli.main import main

    return main()


if __name__ == "__main__":
    program()
