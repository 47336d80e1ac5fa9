"""`make bench`: speed and memory, beside librosa and madmom."""
