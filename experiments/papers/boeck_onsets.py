"""Böck's Tables 6.1 to 6.5 and Figure 6.2, and Tables 2 and 3 of Eyben et al. (2010)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from experiments.evaluation import pictures
from experiments.papers import picking
from experiments.papers.counts import Counts, counted, counts_table, precision_and_recall
from experiments.papers.study import Study, cross_validated, outputs
from experiments.tables.papers import THESIS_CLIPS
from experiments.tables.shipped import CLASSICAL
from jaxbeat.study import Output

_DEPARTURES = """\
`blstm` is the thesis's network, trained by SGD over 8 folds, and each clip is scored by the fold
that never saw it. Peaks are picked as in the thesis. `mod` keeps all labels and all maxima; `comb`
merges labels within 30 ms, and peaks by their centroid. Departures:

- The set is the Böck set's 112 files by Bello and from Ballroom, for the thesis's 110, in the
  official folds. The audio is lossy and the labels have been revised, so there is no `orig` row.
- Three runs are averaged, not ten. A step takes 8 crops of 2 s, not one whole file, and the loss is
  validated every four epochs.
- Windows are in seconds, where the thesis counts whole frames. The activation is zero in silences
  of over two seconds.
- Bello's four groups follow the set's `categories.tsv`: 1, 11, 3 and 8 files, for 1, 9, 6 and 7.
- A classical function has one setting for all groups, tuned on fold 1, whose clips it leaves out.
  The thesis quotes figures that others tuned for each group, on `orig`. WRM and NLL are not built.
"""
_WHOLE_SET = """\
Everywhere else, each peak can find one label. The thesis says only that an onset is right if it
lies in a label's window, so the lenient rows let one peak find several labels, and count no peak in
a window as false. The shipped weights trained on more of the Böck set; only fold 0 is new to them.
"""
_ROWS = (("mod", 50), ("mod", 25), ("comb", 50), ("comb", 25))  # labels, and milliseconds each way
_GROUPS = {"6.1": ("PNP", "BS"), "6.2": ("PP", "PP"), "6.3": ("NPP", "NPP"), "6.4": ("MIX", "CM")}
# P, R and F, in the order of `_ROWS`.
_THESIS = {
    "PNP": ("", "", ".968 .968 .968", ".939 .939 .939"),
    "PP": (".992 .992 .992", ".983 .979 .981", ".986 .993 .989", ".974 .986 .980"),
    "NPP": (".991 .995 .993", ".986 .986 .986", ".991 .995 .993", ".986 .986 .986"),
    "MIX": (".947 .930 .938", ".921 .896 .909", ".938 .918 .928", ".907 .878 .893"),
    "all": (".945 .925 .935", ".920 .901 .911", ".938 .916 .927", ".911 .890 .900"),
}
# For PNP, PP, NPP and MIX. HFC and SD are quoted from Bello et al., and the others from Dixon.
_QUOTED = {
    "hfc": (".844 .817 .830", ".947 .941 .944", "1.000 .967 .983", ".888 .845 .866"),
    "sd": (".910 .871 .890", ".983 .949 .966", ".935 .816 .871", ".886 .804 .843"),
    "sf": (".938 .968 .952", ".981 .988 .984", ".959 .975 .967", ".882 .882 .882"),
    "pd": (".654 .935 .770", ".482 .865 .619", ".750 .933 .831", ".663 .749 .704"),
    "wpd": (".937 .957 .947", ".899 .925 .912", ".974 .958 .966", ".843 .830 .836"),
    "nwpd": (".909 .968 .938", ".961 .981 .971", ".950 .966 .958", ".916 .845 .879"),
    "cd": (".946 .946 .946", ".971 .984 .978", ".948 .924 .936", ".941 .819 .876"),
    "rcd": (".948 .978 .963", ".983 .979 .981", ".944 .983 .963", ".945 .819 .877"),
}
_EYBEN = {
    "PNP": (".968 .968 .968", ".918 .957 .937"),
    "PP": (".987 .987 .987", ".955 .981 .968"),
    "NPP": (".991 .995 .993", ".982 .995 .989"),
    "MIX": (".941 .897 .918", ".844 .865 .855"),
}
_THRESHOLDS = (0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
_SENSITIVITIES = (0.2, 0.4, 0.5, 0.6, 0.8)
_FIGURES = "P / R / F"

Row = tuple[str, Counts, str]


def sections(study: Study) -> list[str]:
    clips = study.clips("boeck", "onsets", THESIS_CLIPS)
    if not (blstm := cross_validated("blstm-folds", clips)):
        return []
    bello = [clip for clip in clips if clip.name.startswith("jpb_")]
    classical = {name: outputs("onsets", name, bello) for name in CLASSICAL}

    def of_class(found: Sequence[Output], wanted: str | None) -> list[Output]:
        names = {clip.name for clip in bello if wanted in (None, clip.genre)}
        return [output for output in found if output.clip.name in names]

    parts, eyben = ["## Böck's thesis: onsets\n", _DEPARTURES], []
    for index, (number, (group, wanted)) in enumerate(_GROUPS.items()):
        rows = [
            (f"`{name}`, `mod`, ±50 ms", _own(of_class(found, wanted)), _QUOTED[name][index])
            for name, found in classical.items()
        ]
        ours = _blstm_rows("`blstm`", of_class(blstm, wanted), _THESIS[group])
        parts += [
            f"### Böck, Table {number}: {group}\n",
            counts_table(rows + ours, f"Thesis's {_FIGURES}"),
        ]
        eyben += _blstm_rows(f"{group}: `blstm`", of_class(blstm, wanted), _EYBEN[group])

    whole = _blstm_rows("`blstm`", blstm, _THESIS["all"])
    lenient = _blstm_rows("`blstm`, lenient", blstm, _THESIS["all"], lenient=True)
    shipped = _blstm_rows("shipped (Muon)", outputs("onsets", "blstm", clips), ("",) * 4)
    pictures.roc_curves(_curves(of_class(blstm, None), classical), study.out / "boeck-6.2.png")
    return [
        *parts,
        "### Böck, Table 6.5: the whole onset set\n",
        counts_table(whole + lenient + shipped, f"Thesis's {_FIGURES}"),
        _WHOLE_SET,
        "### Böck, Figure 6.2\n",
        "Bello's 23 files, `mod`, with one threshold for all of them.\n",
        "![True against false positives](boeck-6.2.png)\n",
        "## Eyben et al. 2010\n",
        "The paper reports the thesis's runs, so the same departures hold.\n",
        "### Eyben 2010, Table 2: Bello's groups\n",
        "Its rows are on `orig`. Its classical rows are those of Böck's Tables 6.1 to 6.4.\n",
        counts_table(eyben, f"Paper's {_FIGURES}"),
        "### Eyben 2010, Table 3: the whole set\n",
        counts_table(whole, f"Paper's {_FIGURES}"),
    ]


def thesis_counts(
    outputs: Sequence[Output],
    labels: str,
    milliseconds: int,
    threshold: float | None = None,
    *,
    lenient: bool = False,
) -> Counts:
    """`labels` is "mod" or "comb". The default threshold follows each clip's median."""
    pick, merge = (picking.maxima, 0.0) if labels == "mod" else (picking.centroids, 0.03)

    def onsets(output: Output) -> np.ndarray:
        needed = threshold or picking.onset_threshold(output.activations[:, 0])
        return pick(output.activations[:, 0], needed) / output.system.fps

    return counted(outputs, onsets, window=milliseconds / 1000, merge=merge, lenient=lenient)


def _blstm_rows(
    name: str, outputs: Sequence[Output], published: Sequence[str], *, lenient: bool = False
) -> list[Row]:
    return [
        (
            f"{name}, `{labels}`, ±{window} ms",
            thesis_counts(outputs, labels, window, lenient=lenient),
            figures,
        )
        for (labels, window), figures in zip(_ROWS, published, strict=False)
    ]


def _own(outputs: Sequence[Output], sensitivity: float = 0.5) -> Counts:
    """By the model's own peak picker."""

    def onsets(output: Output) -> np.ndarray:
        return output.result(sensitivity=sensitivity).onsets

    return counted(outputs, onsets, window=0.05, merge=0)


def _curves(blstm: list[Output], classical: dict[str, list[Output]]) -> dict[str, np.ndarray]:
    """Precision and recall, at each of a method's thresholds."""
    sweeps = {
        f"blstm, ±{window} ms": map(partial(thesis_counts, blstm, "mod", window), _THRESHOLDS)
        for window in (50, 25)
    } | {name: map(partial(_own, classical[name]), _SENSITIVITIES) for name in ("hfc", "sd", "sf")}
    return {name: np.array([*map(precision_and_recall, sweep)]) for name, sweep in sweeps.items()}
