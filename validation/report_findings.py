"""Measure how often a report states a finding when the groups of real nights are shuffled.

Each study goes through the function that makes a report's findings, with its defaults. In the
crossover, each person's two conditions are swapped at random. In the other design, 60 patients are
drawn and their sexes are shuffled, while the effect of age stays. No public cohort here has EEG,
so the tests of microstates and slow waves are tried on 24 simulated nights, in random groups.

    python validation/report_findings.py DATA_FOLDER [--studies 200]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from _cohorts import read_public
from scipy.stats import binomtest

from skl_sleep.curves import night_table
from skl_sleep.datasets import make_recordings
from skl_sleep.report._design import Question, make_design
from skl_sleep.report._draft import Draft
from skl_sleep.report._eeg import add_microstates, add_slow_waves
from skl_sleep.report._findings import find
from skl_sleep.report._measures import Measures
from skl_sleep.report._screening import screen_nights
from skl_sleep.report._statistics import add_cycles, measure_sleep
from skl_sleep.report._study import Study

N_PATIENTS = 60


def measure(study):
    """Take a report's steps up to the tests."""
    draft, measures = Draft(""), Measures()
    study, with_eeg, stages = screen_nights(draft, study)
    measure_sleep(draft, study, measures)
    add_cycles(draft, study, measures)
    microstates = add_microstates(draft, with_eeg, measures, stages)
    no_model = make_design(study.table, Question(None, [], [], None))
    add_slow_waves(draft, with_eeg, microstates, no_model, measures)
    return study.table, measures, stages.X


def swap_conditions(table, rng):
    return table.assign(drug=table.groupby("subject")["drug"].transform(rng.permutation))


def shuffle_sexes(table, rng):
    drawn = table.sample(N_PATIENTS, random_state=rng)
    return drawn.assign(sex=rng.permutation(drawn["sex"]))


def shuffle_groups(table, rng):
    return table.assign(group=rng.permutation(table["group"]))


def read(folder, name):
    if name == "simulated":
        return make_recordings(24, 1, patient_share=0.5, return_participants=True, random_state=0)
    return read_public(folder / name)


DESIGNS = {
    "sleep_edfx": (Question("drug", [], ["visit"], None), swap_conditions),
    "challenge2018": (Question("sex", ["age"], [], None), shuffle_sexes),
    "simulated": (Question("group", ["age"], [], None), shuffle_groups),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--studies", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, (question, shuffle) in DESIGNS.items():
        nights, people = read(options.folder, name)
        study = Study(nights, night_table(nights, people), (), {}, 0)
        table, measures, X = measure(study.only(study.table[question.group].dropna().index))
        rng, n_stating = np.random.default_rng(0), 0
        for number in range(1, options.studies + 1):
            design = make_design(shuffle(table, rng), question).complete
            n_stating += bool(find(measures, X, design, number).findings)
            if number % 50 == 0 or number == options.studies:
                low, high = binomtest(n_stating, number).proportion_ci()
                print(
                    f"{name}: {n_stating} of {number} reports state a finding, "
                    f"{n_stating / number:.1%} ({low:.1%} to {high:.1%})",
                    flush=True,
                )


if __name__ == "__main__":
    main()
