"""Halve and double each constant of the online method, and count what changes on real catalogs.

    python -m benchmarks.sensitivity [CONSTANT...]

Each region has one model, of one date. A constant of the fit is tried by fitting again, and one of the tests by scoring
again, both at the usual thresholds. A constant of the calibration is tried by calibrating again. Each trial is a
process of its own, since constants are compiled into the kernels.
"""

import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import print_table
from slipwatch.core import constants

CORE = Path(constants.__file__).parent
STAGES = {
    "fit": "etas/fit etas/incompleteness transients/fits",
    "tests": "transients/aftershock_hypothesis transients/aftershock_sequences transients/completeness_change "
    "transients/cylinders transients/episodes transients/online_tests transients/surges transients/sustained "
    "transients/ties transients/window",
    "calibration": "transients/budget transients/calibration transients/false_alarms transients/irregularity "
    "transients/null_simulations etas/simulation",
}
"""The modules of each stage. A constant that several use counts with the tests, or else with the fit."""
FACTORS = 0.5, 2.0
TRIAL_SECONDS = 600


def stage_of_constants() -> dict[str, str]:
    """Return the stage of each constant that a stage's modules use, in the order of `constants`."""
    stages = {}
    for stage in ("calibration", "fit", "tests"):
        for module in STAGES[stage].split():
            stages |= dict.fromkeys(re.findall(r"constants\.([A-Z_]+)", (CORE / f"{module}.py").read_text()), stage)
    return {name: stages[name] for name in vars(constants) if name in stages}


def scaled(value, factor: float):
    """Return a constant times a factor. A whole number stays whole, and a prior has its spread scaled."""
    if isinstance(value, constants.Prior):
        return value._replace(spread=factor * value.spread)
    if isinstance(value, dict):
        return {key: scaled(each, factor) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    return int(factor * value) if isinstance(value, int) else factor * value


def trial(folder: Path, stage: str, name: str, factor: float) -> str:
    """Run one trial in a new process, and return its result in words."""
    command = [sys.executable, "-m", "benchmarks.sensitivity", "--trial", str(folder), stage, name, str(factor)]
    one_thread = os.environ | {"NUMBA_NUM_THREADS": "1"}
    try:
        result = subprocess.check_output(command, text=True, env=one_thread, timeout=TRIAL_SECONDS).strip()
    except subprocess.SubprocessError:
        result = "fails"
    print(name, factor, result, file=sys.stderr, flush=True)
    return result


def main(names: list[str]) -> None:
    stages = stage_of_constants()
    names = names or list(stages)
    cases = import_module("benchmarks.skill.cases")
    usual = cases.usual_cases()
    with TemporaryDirectory() as folder, ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        Path(folder, "cases").write_bytes(pickle.dumps(usual))
        jobs = {
            name: [pool.submit(trial, Path(folder), stages[name], name, factor) for factor in FACTORS] for name in names
        }
        for stage in STAGES:
            print(cases.describe(stage, usual), end="\n\n")
            rows = [[f"`{name}`", *(job.result() for job in jobs[name])] for name in names if stages[name] == stage]
            print_table([f"Constant of the {stage}", "Halved", "Doubled"], rows)


def run_trial(folder: str, stage: str, name: str, factor: str) -> None:
    """Change one constant before anything that uses it is imported, and print what that changes."""
    setattr(constants, name, scaled(getattr(constants, name), float(factor)))
    cases = import_module("benchmarks.skill.cases")
    print(cases.difference(stage, pickle.loads(Path(folder, "cases").read_bytes())))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--trial"]:
        run_trial(*sys.argv[2:])
    else:
        main(sys.argv[1:])
