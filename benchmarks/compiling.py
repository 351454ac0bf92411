"""Time a first fit of the six steps, with an empty cache of compiled kernels, and a second fit.

The nights are simulated, and times are the processor's. Give the folder of another checkout to
time that one in the same run:

    python benchmarks/compiling.py [OTHER_CHECKOUT]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

FIT_TWICE = """
import time, warnings
from sklearn.pipeline import make_pipeline
import skl_sleep as sleep
from skl_sleep.datasets import make_recordings

warnings.simplefilter("ignore")
nights = make_recordings(6, 2, duration=3 * 3600, random_state=0)
steps = make_pipeline(
    sleep.ARFeatures(),
    sleep.ProbabilisticSleepModel(states=["N2"], random_state=0),
    sleep.FPCASmoother(),
    sleep.SMTWRegistration(),
    sleep.TwoStepDTWClustering(2, random_state=0),
    sleep.MultilevelFPCA(),
)
for _ in range(2):
    start = time.process_time()
    steps.fit(nights)
    print(time.process_time() - start)
"""


def first_and_second_fit(checkout):
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        printed = subprocess.check_output(
            [sys.executable, "-c", FIT_TWICE], env=variables, cwd=cache
        )
    first, second = map(float, printed.split())
    print(f"{checkout.name:<20}first fit {first:5.1f} s, second {second:4.1f} s", flush=True)
    return first


if __name__ == "__main__":
    ours = first_and_second_fit(Path(__file__).resolve().parents[1])
    for other in sys.argv[1:]:
        print(f"Ours takes {ours / first_and_second_fit(Path(other).resolve()):.2f} of that time.")
