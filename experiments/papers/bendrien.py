"""Bendrien's Tables 3.1 and 3.4, and his Figures 3.1 and 3.2."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import soundfile

import jaxbeat
from experiments.evaluation import pictures
from experiments.evaluation.summary import plain, table, with_interval
from experiments.papers.study import Study, outputs, trainings
from experiments.tables.papers import BALLROOM
from jaxbeat import metrics
from jaxbeat.study import Clip, Output

_DEPARTURES = """\
The measures are his: nothing is skipped at the start, and AML also allows a factor of three.
Departures:

- GTZAN's `train` part and rendered MIDI take the place of TapCorrect and Maschine for training, and
  GTZAN's `val` part that of Ballroom for validation. His two rows on training data are left out.
- Adam takes 16,000 steps of 2 crops of 24 s, where he took about 117,000 of 256 single frames. A
  crop is padded at its edges, and the rate falls half-way, not when the loss stalls.
- Our Beatles are 165 of his 179 songs, at 32 kb/s. Our Ballroom is 57 excerpts of 10 s.
- His baseline is madmom's ensemble of BLSTMs, which may have been trained on the Beatles and on
  Ballroom. Ours is one BLSTM of Böck's thesis, which saw neither.
- The DBN's beats move to the tops of their peaks, and are dropped in long pauses.
"""
# Our set, his, and his files, beats and length.
_SETS = {
    "gtzan train": ("TapCorrect", "89 / 36,078 / 369"),
    "rendered": ("Maschine train", "224 / 40,053 / 377"),
    "Ballroom": ("Ballroom", "698 / 44,604 / 364"),
    "beatles": ("Beatles", "179 / 52,729 / 480"),
    "varying-tempo": ("Maschine test", "223 / 40,902 / 378"),
}
_MODELS = {"sdc": trainings("sdc", "Adam"), "blstm-dbn": trainings("blstm", "SGD")}
_MEASURES = ("cmlc", "cmlt", "amlc", "amlt", "information_gain")
# F, then `_MEASURES`.
_PUBLISHED = {
    "beatles": {
        "sdc": ".853 .621 .693 .769 .870 2.620",
        "blstm-dbn": ".930 .793 .859 .842 .914 3.047",
    },
    "varying-tempo": {
        "sdc": ".791 .587 .638 .701 .762 2.863",
        "blstm-dbn": ".846 .738 .758 .803 .825 3.118",
    },
    "Ballroom": {
        "sdc": ".805 .599 .616 .800 .841 2.849",
        "blstm-dbn": ".933 .856 .876 .908 .932 3.475",
    },
}


def sections(study: Study) -> list[str]:
    sets = {
        "gtzan train": [clip for clip in study.clips("gtzan", "beats") if clip.split == "train"],
        "Ballroom": study.clips("boeck", "beats", BALLROOM),
    } | {name: study.clips(name, "beats") for name in ("rendered", "beatles", "varying-tempo")}
    if not (sets := {name: clips for name, clips in sets.items() if clips}):
        return []
    factors = {
        name: np.concatenate([tempo_factors(c.times) for c in clips])
        for name, clips in sets.items()
    }
    pictures.tempo_spread(factors, study.out / "bendrien-3.1.png")
    pictures.sdc_filters(
        jaxbeat.load("beats", _MODELS["sdc"]["Adam"]), study.out / "bendrien-3.2.png"
    )
    return [
        "## Bendrien's thesis\n",
        _DEPARTURES,
        "### Bendrien, Table 3.1: the data\n",
        table(
            ["Set", "Files", "Beats", "Minutes", "In place of", "His files / beats / minutes"],
            ([name, *_amounts(clips), *_SETS[name]] for name, clips in sets.items()),
        ),
        "### Bendrien, Figure 3.1: how the tempo varies\n",
        "![Beat intervals over their clip's mean](bendrien-3.1.png)\n",
        "### Bendrien, Table 3.4: beat tracking\n",
        table(
            ["Set", "System", "Clips", "F", "CMLc", "CMLt", "AMLc", "AMLt", "D (bits)"],
            (row for name in _PUBLISHED if name in sets for row in _rows(name, sets[name])),
        ),
        "### Bendrien, Figure 3.2: the first layer's filters, after Adam\n",
        "![Filters](bendrien-3.2.png)\n",
    ]


def tempo_factors(beats: np.ndarray) -> np.ndarray:
    intervals = np.diff(beats)
    return intervals / intervals.mean() if intervals.size else intervals


def his_scores(labels: np.ndarray, beats: np.ndarray) -> dict[str, float]:
    """Nothing is skipped, and AML also allows three times the tempo, and a third of it."""
    labels = np.unique(labels)
    scores, places = metrics.beat_scores(labels, beats, skip=0), np.arange(3 * len(labels) - 2) / 3
    triple = np.interp(places, np.arange(len(labels)), labels) if len(labels) else labels
    for level in (triple, *(labels[phase::3] for phase in range(3))):
        own = metrics.beat_scores(level, beats, skip=0)
        scores |= {f"aml{end}": max(scores[f"aml{end}"], own[f"cml{end}"]) for end in "ct"}
    return scores


def _amounts(clips: list[Clip]) -> list[str]:
    beats = sum(len(clip.times) for clip in clips)
    minutes = sum(soundfile.info(clip.audio).duration for clip in clips) / 60
    return [f"{round(amount):,}" for amount in (len(clips), beats, minutes)]


def _rows(music: str, clips: list[Clip]) -> list[list[object]]:
    dbn = jaxbeat.load("beats", "blstm-dbn").config.decoder

    def scores(output: Output) -> dict[str, float]:
        return his_scores(*output.clip.covered(output.result(dbn).beats))

    lines: list[list[object]] = []
    for system, weights in _MODELS.items():
        for training, model in weights.items():
            with ThreadPoolExecutor(3) as pool:  # a decoder keeps only one core busy
                rows = list(pool.map(scores, outputs("beats", model, clips)))
            ours = with_interval(rows, "f_measure"), *(plain(rows, key) for key in _MEASURES)
            lines.append([music, f"`{system}`, {training}", len(rows), *ours])
        lines.append([music, f"`{system}`, published", "", *_PUBLISHED[music][system].split()])
    return lines
