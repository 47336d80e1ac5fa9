"""The scores that `jaxbeat evaluate` prints, under the same names.

The reference comes before the estimate. For downbeats, give `beat_scores` the downbeats.
"""

# The names that are imported as themselves serve the scorer, and are not public.
from jaxbeat.metrics.beats import beat_f_measure as beat_f_measure
from jaxbeat.metrics.beats import beat_scores
from jaxbeat.metrics.onsets import onset_counts as onset_counts
from jaxbeat.metrics.onsets import onset_scores, pooled_onset_scores
from jaxbeat.metrics.tempo import median_bpm as median_bpm
from jaxbeat.metrics.tempo import tempo_scores

__all__ = ["beat_scores", "onset_scores", "pooled_onset_scores", "tempo_scores"]
