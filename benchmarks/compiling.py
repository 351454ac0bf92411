"""Time the compiling of the kernels: each step runs on an empty cache, and then again.

The nights are simulated. Times are the processor's, and a step pays only for kernels that no
earlier one has called.
"""

import os
import tempfile
import time


def first_and_again(step, X):
    """Print how much longer the first fit takes than the second, and return that and the result."""
    ends = [time.process_time()]
    for _ in range(2):
        result = step.fit_transform(X)
        ends.append(time.process_time())
    seconds = (ends[1] - ends[0]) - (ends[2] - ends[1])
    print(f"{type(step).__name__:<28}{seconds:>6.1f} s", flush=True)
    return seconds, result


def main():
    import skl_sleep as sleep
    from skl_sleep.datasets import make_recordings

    X, total = make_recordings(6, 2, duration=2 * 3600, random_state=0), 0
    for step in (
        sleep.ARFeatures(equalise=True),
        sleep.ProbabilisticSleepModel(states=["N2"], temporal=True, random_state=0),
        sleep.FPCASmoother(),
        sleep.PositiveSplineSmoother(),
        sleep.TwoStepDTWClustering(2, random_state=0),
        sleep.SMTWRegistration(),
        sleep.ElasticRegistration(),
        sleep.PairwiseRegistration(),
        sleep.MultilevelFPCA(),
    ):
        seconds, X = first_and_again(step, X)
        total += seconds
    print(f"{'All':<28}{total:>6.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        main()
