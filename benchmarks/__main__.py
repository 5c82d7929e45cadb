"""Run the benchmarks, or those that are named, and print their tables in Markdown."""

import argparse
import os
import platform
from collections.abc import Callable


def main() -> None:
    """One BLAS thread, as in the ocp command: the matrices are tiny."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from benchmarks import campaign, constrained, large, long_missions, missions, proofs, scaling, sky, speed

    suites: dict[str, Callable[[], str]] = {
        "speed": speed.run,
        "scaling": scaling.run,
        "large": large.run,
        "long": long_missions.run,
        "campaign": campaign.run,
        "constrained": constrained.run,
        "missions": missions.run_campaign,
        "proofs": proofs.run,
        "sky": sky.run,
        "sky_campaign": sky.run_campaign,
        "sweep": scaling.run_sweeps,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(suites)}")
    names = parser.parse_args().names or list(suites)
    if unknown := set(names) - suites.keys():
        parser.error(f"no benchmark is called {unknown.pop()}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n\n{suites[name]()}", flush=True)


if __name__ == "__main__":
    main()
