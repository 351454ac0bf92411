"""The detectors of artefacts, loose electrodes and spindles."""
