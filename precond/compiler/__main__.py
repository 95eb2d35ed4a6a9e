"""`python -m precond.compiler` builds this checkout's library, if it is not there yet, and prints its path."""

import argparse
import sys
from pathlib import Path

from ..kernels.library import KernelError, checkout_library
from ..system import exclusively
from .targets import TARGETS, host


def main() -> None:
    parser = argparse.ArgumentParser("python -m precond.compiler", description=__doc__)
    parser.add_argument("--bounds", action="store_true", help="check every index, for PRECOND_CHECK_BOUNDS=1")
    parser.add_argument("--target", choices=TARGETS, help="link by zig, for every machine of this platform")
    parser.add_argument("--output", type=Path, help="write the library here, and not to the cache")
    options = parser.parse_args()
    if options.target and not options.output:
        parser.error("--target needs --output")
    library = (options.output or checkout_library(options.bounds)).absolute()
    library.parent.mkdir(parents=True, exist_ok=True)
    with exclusively(library.parent):  # Ranks that start together wait for one build.
        if options.output or not library.exists():
            from .build import build

            target = TARGETS[options.target] if options.target else host()
            build(library, target, bounds=options.bounds, portable=bool(options.target))
    print(library)


if __name__ == "__main__":
    try:
        main()
    except ModuleNotFoundError as error:
        sys.exit(f"precond: error: {error}; install the extra `build`, or run `pip install -e .` again")
    except (KernelError, OSError) as error:
        sys.exit(f"precond: error: {error}")
