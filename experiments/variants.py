"""The rows of each table that `make table` retrains: a recipe, and the fields that differ."""

from dataclasses import dataclass

CLASSICAL = ("hfc", "sd", "sf", "pd", "wpd", "nwpd", "cd", "rcd")
UNLABELLED = "emotify"


@dataclass(frozen=True)
class Run:
    recipe: str
    overrides: tuple[str, ...] = ()
    paper: str = ""  # the published F-measure, on the paper's own data
    data: tuple[str, ...] = ()  # folders under DATA; default: the task's usual one
    init: str | None = None  # an earlier row, whose weights this one starts from
    teacher: str | None = None  # an earlier row, whose model labels the folder `UNLABELLED`

    @property
    def task(self) -> str:
        return self.recipe.partition("/")[0]

    @property
    def folders(self) -> tuple[str, ...]:
        return self.data or ({"beats": "gtzan", "onsets": "boeck"}[self.task],)


def _network(**fields: object) -> tuple[str, ...]:
    return tuple(f"system.network.{name}={str(value).lower()}" for name, value in fields.items())


def _features(**fields: object) -> tuple[str, ...]:
    return tuple(f"system.features.{name}={value}" for name, value in fields.items())


def _rows(base: tuple[str, ...], rows: dict[str, tuple[tuple[str, ...], str]]) -> dict[str, Run]:
    recipe, *budget = base
    return {
        name: Run(recipe, (*budget, *changes), paper) for name, (changes, paper) in rows.items()
    }


def _cells(base: tuple[str, ...], papers: str) -> dict[str, Run]:
    cells = {
        "rnn": _network(cell="rnn", bidirectional=False),
        "brnn": _network(cell="rnn"),
        "lstm": _network(bidirectional=False),
        "blstm": (),
    }
    return _rows(
        base, dict(zip(cells, zip(cells.values(), papers.split(), strict=True), strict=True))
    )


# Within a table, every row has the same budget of steps and examples.
_ONSET_RNN = ("onsets/blstm-quick", "steps=600", "validations=1")
_BEAT_RNN = ("beats/blstm-quick", "steps=400", "batch=8", "validations=1")
_CNN = ("onsets/cnn-quick", "steps=300", "batch=8", "validations=1")
_WIDE = _network(maps=[32, 64])
_BILSTM = _network(lstm=[128], bidirectional=True, peepholes=False)
_WITH_RENDERED = ("gtzan", "rendered")
_WITH_PULSELESS = (*_WITH_RENDERED, "pulseless")
_RECORDED = ("gtzan", "charts", "beatles", UNLABELLED)
_EVERYTHING = (*_RECORDED, "rendered", "soft", "drums", "noisy", "pulseless", "simple")


def _default_onsets(name: str, fold: int) -> dict[str, Run]:
    first, second, split = f"{name}-stage1", f"{name}-stage2", (f"data.fold={fold}",)
    broad = ("boeck", "simple", "drums")
    return {
        first: Run("onsets/default", split),
        second: Run("onsets/broaden", split, data=broad, init=first),
        name: Run("onsets/finish", split, data=(*broad, "tones"), init=second),
    }


TABLES: dict[str, dict[str, Run]] = {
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
        "live-stage1": Run("beats/live", ("data.repeats=[4,1,1]",), data=_WITH_PULSELESS),
        "live": Run(
            "beats/live-broaden", data=_EVERYTHING, init="live-stage1", teacher="default-stage2"
        ),
        "blstm": Run("beats/blstm-quick", paper=".810"),
        "sdc": Run("beats/sdc-quick", ("data.repeats=[3,1]",), ".853", _WITH_RENDERED),
        "lstm-comb": Run("beats/lstm-comb-quick"),
    },
    "onsets": {
        **_default_onsets("default", 0),
        "live": Run("onsets/live", data=("boeck", "simple", "drums", "tones")),
        **{
            name + (f"-fold{fold}" if fold else ""): Run(
                f"onsets/{name}-quick", (f"data.fold={fold}",), ".900"
            )
            for name in ("blstm", "cnn")
            for fold in range(3)
        },
        **{name: Run(f"onsets/{name}") for name in CLASSICAL},
    },
    "onset-folds": {
        name: run for fold in range(8) for name, run in _default_onsets(f"fold{fold}", fold).items()
    },
    "onset-cells": _cells((*_ONSET_RNN, *_network(sizes=[20, 20])), ".887 .889 .889 .896"),
    "beat-cells": _cells(_BEAT_RNN, ".658 .703 .697 .815"),
    "onset-sizes": _rows(
        _ONSET_RNN,
        {
            "1x20": (_network(sizes=[20]), ".869"),
            "2x10": (_network(sizes=[10, 10]), ".886"),
            "2x20": (_network(sizes=[20, 20]), ".896"),
            "2x30": (_network(sizes=[30, 30]), ".888"),
            "3x20": ((), ".900"),
        },
    ),
    "onset-inputs": _rows(
        _ONSET_RNN,
        {
            "1024": (_features(sizes=[1024], difference="none"), ".856"),
            "1024-2048": (_features(difference="none"), ".880"),
            "512-1024-2048": (_features(sizes=[512, 1024, 2048], difference="none"), ".885"),
            "1024-2048-signed": (_features(difference="signed"), ".886"),
            "1024-2048-positive": ((), ".900"),
        },
    ),
    "beat-inputs": _rows(
        _BEAT_RNN,
        {
            "1024-2048-positive": (_features(sizes=[1024, 2048], difference="positive"), ".773"),
            "1024-2048-mean": (_features(sizes=[1024, 2048], difference="mean"), ".800"),
            "1024-2048-median": (_features(sizes=[1024, 2048]), ".809"),
            "2048-median": (_features(sizes=[2048]), ".804"),
            "1024-2048-4096-median": ((), ".815"),
        },
    ),
    "cnn-networks": _rows(
        _CNN,
        {
            "base": (_network(batch_norm=False), ".898"),
            "batch-norm": ((), ".900"),
            "lstm": (_network(lstm=[128], peepholes=False), ".897"),
            "two-lstms": (_network(lstm=[128, 64], peepholes=False), ".898"),
            "bilstm": (_BILSTM, ".898"),
            "more-maps-bilstm": (_WIDE + _BILSTM, ".902"),
            "more-maps": (_WIDE, ".905"),
        },
    ),
    "cnn-inputs": _rows(
        _CNN,
        {
            "three-windows": ((), ".900"),
            "one-window": (_features(sizes=[2048]), ""),
            "120-bands": (_features(sizes=[2048], bands=120), ""),
            "cqt": (_features(scale="cqt", fmin=65.4, bands=96), ""),
            "chroma": (_features(scale="chroma", fmin=65.4, fmax=5000.0, bands=36), ""),
        },
    ),
    "cnn-labels": _rows(
        _CNN,
        {
            "exact": (
                ("targets.neighbour_weights=[]", *_network(dropout=0, batch_norm=False)),
                ".859",
            ),
            "fuzzy": ((), ".900"),
            "super-fuzzy": (("targets.neighbour_weights=[0.25,0.125]",), ""),
            "gaussian": (("targets.shape=gaussian",), ""),
        },
    ),
}
