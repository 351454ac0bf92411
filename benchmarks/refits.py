"""Measure the peak memory of subset_bootstrap at the size of Bui's (2014) study.

The markers are simulated, and a scaler stands in for the sleep model.

    python benchmarks/refits.py [--refits 1000]
"""

import argparse
import resource
import sys

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler

from skl_sleep.stats import subset_bootstrap


def peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--refits", type=int, default=1000)
    n_refits = parser.parse_args().refits
    values = np.random.default_rng(0).normal(size=(94, 2440))
    markers = pd.DataFrame(values, [f"sub-{subject}_ses-1" for subject in range(94)])
    groups = np.repeat(["control", "patient"], [65, 29])
    before = peak_gb()
    subset_bootstrap(
        StandardScaler(), markers, groups, control="control", n_train=36, n_refits=n_refits
    )
    print(f"Peak memory: {peak_gb():.2f} GB, of which {before:.2f} GB before the call.")


if __name__ == "__main__":
    main()
