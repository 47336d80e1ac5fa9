"""The papers' comparisons of networks and inputs. Within a table, all rows have one budget."""

from experiments.tables.run import Run, features, network

Changes = tuple[str, ...]
_ONSET_RNN = ("onsets/blstm-quick", "steps=1200", "batch=12", "validations=1")
_BEAT_RNN = ("beats/blstm-quick", "steps=800", "batch=8", "validations=1")
_CNN = ("onsets/cnn-quick", "steps=800", "batch=8", "validations=1")
_WIDE = network(maps=[32, 64])
_BILSTM = network(lstm=[128], bidirectional=True, peepholes=False)
_CELLS = {
    "rnn": network(cell="rnn", bidirectional=False),
    "brnn": network(cell="rnn"),
    "lstm": network(bidirectional=False),
    "blstm": (),
}


def _rows(base: Changes, changes: dict[str, Changes], published: str) -> dict[str, Run]:
    """`published` holds the paper's F for each row in turn, or a dash."""
    recipe, *budget = base
    return {
        name: Run(recipe, (*budget, *changes[name]), figure.strip("-"))
        for name, figure in zip(changes, published.split(), strict=True)
    }


def _sizes(largest: tuple[int, int]) -> dict[str, Changes]:
    shapes = [(layers, units) for layers in (1, 2) for units in (10, 15, 20, 25, 30)] + [largest]
    return {f"{layers}x{units}": network(sizes=[units] * layers) for layers, units in shapes}


def _inputs(windows: str, *differences: str) -> dict[str, Changes]:
    """`windows` holds sets of sizes, as in "512 512-1024"."""
    return {
        f"{sizes}-{kind}": features(sizes=[int(size) for size in sizes.split("-")], difference=kind)
        for sizes in windows.split()
        for kind in differences
    }


def _beat_differences() -> dict[str, Changes]:
    return {"positive": features(sizes=[1024, 2048], difference="positive")} | {
        f"{kind}-{span}": features(sizes=[1024, 2048], difference=kind, samples_per_span=span)
        for kind in ("mean", "median")
        for span in (50, 100, 200)
    }


VARIANTS: dict[str, dict[str, Run]] = {
    "onset-windows": _rows(
        _ONSET_RNN,
        _inputs("512 1024 2048 512-1024 1024-2048 512-1024-2048", "none"),
        ".833 .856 .846 .860 .880 .885",
    ),
    "onset-inputs": _rows(
        (*_ONSET_RNN, *network(sizes=[20, 20])),
        _inputs("512-1024 1024-2048 512-1024-2048", "signed", "positive"),
        ".868 .878 .886 .900 .889 .900",
    ),
    "onset-cells": _rows((*_ONSET_RNN, *network(sizes=[20, 20])), _CELLS, ".887 .889 .889 .896"),
    "onset-sizes": _rows(
        _ONSET_RNN, _sizes((3, 20)), ".863 .866 .869 .871 .872 .886 .895 .896 .893 .888 .900"
    ),
    "beat-differences": _rows(_BEAT_RNN, _beat_differences(), ".773 .798 .800 .793 .800 .809 .796"),
    "beat-inputs": _rows(
        _BEAT_RNN,
        _inputs(
            "512 1024 2048 4096 8192 512-1024 1024-2048 2048-4096 4096-8192 "
            "512-1024-2048 1024-2048-4096 2048-4096-8192",
            "median",
        ),
        ".749 .790 .804 .783 .781 .773 .809 .801 .791 .800 .815 .811",
    ),
    "beat-cells": _rows(_BEAT_RNN, _CELLS, ".658 .703 .697 .815"),
    "beat-sizes": _rows(
        _BEAT_RNN, _sizes((3, 25)), ".770 .783 .788 .790 .777 .779 .789 .792 .793 .783 .815"
    ),
    "cnn-networks": _rows(
        _CNN,
        {
            "base": network(batch_norm=False),
            "batch-norm": (),
            "lstm": network(lstm=[128], peepholes=False),
            "two-lstms": network(lstm=[128, 64], peepholes=False),
            "bilstm": _BILSTM,
            "more-maps-bilstm": _WIDE + _BILSTM,
            "more-maps": _WIDE,
        },
        ".898 .900 .897 .898 .898 .902 .905",
    ),
    "cnn-inputs": _rows(
        _CNN,
        {
            "three-windows": (),
            "one-window": features(sizes=[2048]),
            "120-bands": features(sizes=[2048], bands=120),
            "cqt": features(scale="cqt", fmin=65.4, bands=96),
            "chroma": features(scale="chroma", fmin=65.4, fmax=5000.0, bands=36),
        },
        ".900 - - - -",
    ),
    "cnn-labels": _rows(
        (*_CNN, *network(batch_norm=False)),
        {
            "exact": ("targets.neighbour_weights=[]", *network(dropout=0)),
            "fuzzy": (),
            "super-fuzzy": ("targets.neighbour_weights=[0.25,0.125]",),
            "gaussian": ("targets.shape=gaussian",),
        },
        ".859 .900 - -",
    ),
}
