"""The papers' own training, cut to what a CPU core can do. `make eval` scores these runs."""

import json

from experiments.tables.run import FOLDS, Run

BALLROOM = ("al_*", "sb_*")  # the Böck set's excerpts of the Ballroom set
THESIS_CLIPS = ("jpb_*", *BALLROOM)  # with Bello's set
# An epoch is 50 steps, so five validations without gain are the thesis's 20 epochs.
_ONSET_BLSTM = (
    f"data.names={json.dumps(THESIS_CLIPS)}",
    *("steps=8000", "validations=40", "patience=5", "members=3"),
)

PAPERS: dict[str, dict[str, Run]] = {
    "blstm-folds": {
        f"fold{fold}": Run("onsets/blstm", (*_ONSET_BLSTM, f"data.fold={fold}")) for fold in FOLDS
    },
    "paper-beats": {
        "blstm": Run("beats/blstm", ("steps=20000", "batch=2", "validations=10"), ".810"),
        "sdc": Run(
            "beats/sdc",
            ("steps=16000", "batch=2", "validations=16", "data.repeats=[4,1]"),
            ".853",
            data=("gtzan", "rendered"),
        ),
        "lstm-comb": Run("beats/lstm-comb", ("steps=12000", "batch=2", "validations=6")),
    },
}
