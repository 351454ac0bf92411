"""From a night's channel to clean samples and their spectra."""
