"""Beat, onset and tempo measures, on mir_eval.

Times are in seconds and need not be sorted. The reference comes before the estimate. Scores are
fractions, and zero where either side is empty.
"""

from jaxbeat.metrics.beats import beat_f_measure, beat_scores
from jaxbeat.metrics.onsets import OnsetCounts, onset_counts, onset_scores
from jaxbeat.metrics.tempo import median_bpm, tempo_scores

__all__ = [
    "OnsetCounts",
    "beat_f_measure",
    "beat_scores",
    "median_bpm",
    "onset_counts",
    "onset_scores",
    "tempo_scores",
]
