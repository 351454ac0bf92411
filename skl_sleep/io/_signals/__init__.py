"""Files of signals: EDF and BDF, the formats that MNE opens, and the units that they state."""
