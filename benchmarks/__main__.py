"""`make bench` runs the speed benchmarks; `make bench ARGS=NAME` runs others. Prints a Markdown table."""

import importlib
import os
import sys

SPEED = ("pace", "dense", "node")
OTHERS = ("online", "soak", "telemetry", "planning", "controller", "sysid")


def main(names: list[str]) -> int:
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if strangers := set(names) - {*SPEED, *OTHERS}:
        print(
            f"Unknown benchmarks: {', '.join(strangers)}. Valid choices: {', '.join(SPEED + OTHERS)}.", file=sys.stderr
        )
        return 2
    print("| Work | Measured | Goal | Met |\n|---|---|---|---|", flush=True)
    missed = 0
    for name in names or SPEED:
        for work, measured, goal, met in importlib.import_module(f"benchmarks.{name}").rows():
            print(f"| {work} | {measured} | {goal} | {'yes' if met else 'no'} |", flush=True)
            missed += not met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
