"""The runs that made the shipped weights."""

from experiments.tables.run import FOLDS, Run

CLASSICAL = ("hfc", "sd", "sf", "pd", "wpd", "nwpd", "cd", "rcd")
UNLABELLED = "emotify"
_WITH_RENDERED = ("gtzan", "rendered")
_WITH_PULSELESS = (*_WITH_RENDERED, "pulseless")
_RECORDED = ("gtzan", "charts", "beatles", UNLABELLED)
_EVERYTHING = (*_RECORDED, "rendered", "soft", "drums", "noisy", "pulseless", "simple")
_NO_HOLD = "targets.downbeat_hold=0"


def _default_onsets(name: str, fold: int) -> dict[str, Run]:
    first, split = f"{name}-stage1", (f"data.fold={fold}",)
    broad = ("boeck", UNLABELLED, "simple", "drums", "tones")
    return {
        first: Run("onsets/default", split),
        name: Run("onsets/broaden", split, data=broad, init=first, teacher=first),
    }


SHIPPED: dict[str, dict[str, Run]] = {
    "beats": {
        "default-stage1": Run("beats/default", ("data.repeats=[4,1,1]",), data=_WITH_PULSELESS),
        "default-stage2": Run(
            "beats/finish",
            ("data.repeats=[4,1,1,3,1]",),
            data=(*_WITH_RENDERED, "drums", "noisy", "pulseless"),
            init="default-stage1",
        ),
        "default": Run(
            "beats/broaden", data=_EVERYTHING, init="default-stage2", teacher="default-stage2"
        ),
        "live-stage1": Run("beats/live", ("data.repeats=[4,1,1]", _NO_HOLD), data=_WITH_PULSELESS),
        "live-stage2": Run(
            "beats/live-broaden",
            (_NO_HOLD,),
            data=_EVERYTHING,
            init="live-stage1",
            teacher="default-stage2",
        ),
        "live": Run("beats/live-finish", data=_EVERYTHING, init="live-stage2", teacher="default"),
        "blstm": Run("beats/blstm-quick", paper=".810"),
        "sdc": Run("beats/sdc-quick", ("data.repeats=[3,1]",), ".853", _WITH_RENDERED),
        "lstm-comb": Run("beats/lstm-comb-quick"),
    },
    "onsets": {
        **_default_onsets("default", 0),
        "live": Run("onsets/live", data=("boeck", "simple", "drums", "tones")),
        **{name: Run(f"onsets/{name}-quick", paper=".900") for name in ("blstm", "cnn")},
        **{name: Run(f"onsets/{name}") for name in CLASSICAL},
    },
    "onset-folds": {
        name: run for fold in FOLDS for name, run in _default_onsets(f"fold{fold}", fold).items()
    },
}
