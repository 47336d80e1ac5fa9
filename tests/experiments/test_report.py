import ast
from importlib import import_module
from pathlib import Path

import mir_eval
import numpy as np
import pytest

import jaxbeat
from experiments.evaluation import grids, summary
from experiments.evaluation.evaluate import evaluate
from experiments.evaluation.sets import held_out_parts
from experiments.synthetic.songs import write_songs
from jaxbeat import study
from jaxbeat.run import runner

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
MAY_LOOK_INSIDE = ("accelerator", "bench", "fingerprints.py")


def test_experiments_use_only_public_names():
    """import-linter knows modules, and not the names in them."""
    for path in EXPERIMENTS.rglob("*.py"):
        if path.relative_to(EXPERIMENTS).parts[0] in MAY_LOOK_INSIDE:
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "jaxbeat":
                assert {a.name for a in node.names} <= {*import_module(node.module).__all__}, path
            if isinstance(node, ast.Attribute):
                assert node.attr.startswith("__") or not node.attr.startswith("_"), path
                if getattr(node.value, "id", "") == "metrics":
                    assert node.attr in jaxbeat.metrics.__all__, path


def test_a_cell_is_the_same_in_every_release():
    rows = [{"f": value} for value in np.random.default_rng(0).random(40)]
    assert summary.with_interval(rows, "f") == ".537 (.446–.625)"
    assert summary.with_interval(rows, "absent") == ""


@pytest.mark.parametrize(
    ("time", "bpm", "usable"),
    [(0.3, 120, 1), (0.8, 60, 1), (0.05, 240, 1), (0.55, 120, 0), (0.34, 120, 0), (0.3, 120.03, 0)],
)
def test_a_usable_grid_has_the_labels_tempo_and_phase(time, bpm, usable):
    scores = grids.grid_scores(0.3 + np.arange(100) / 2, [jaxbeat.Stretch(time=time, bpm=bpm)])
    assert scores == {"slow_stretches": 0, "one_stretch": 1, "usable": usable}


def test_rendered_training_sets_are_scored_only_by_name(tmp_path):
    for folder in ("training", "held"):
        (tmp_path / folder).mkdir()
        for name in ("render.settings", "a.flac", "a.beats"):
            (tmp_path / folder / name).write_text("1.0\n2.0\n")
    (tmp_path / "held/splits").mkdir()
    (tmp_path / "held/splits/val.txt").write_text("a\n")
    assert list(held_out_parts([tmp_path], "beats")) == ["held val"]
    assert list(held_out_parts([tmp_path / "training"], "beats")) == ["training"]


@pytest.mark.slow
def test_a_bare_report_takes_the_data_folder_leaves_out_seen_clips_and_resumes(
    tmp_path, monkeypatch
):
    songs = write_songs(tmp_path / "data/songs", count=2, seconds=12)
    (songs / "categories.tsv").write_text("synthetic-000\tband\nsynthetic-001\tband\n")
    (tempo_only := tmp_path / "data/tempi").mkdir()
    (tempo_only / "a.flac").write_bytes((songs / "synthetic-000.flac").read_bytes())
    (tempo_only / "a.bpm").write_text("33\n")
    few = {"beats": ["default", "sdc"], "onsets": ["default"]}
    monkeypatch.setattr("experiments.evaluation.evaluate.shipped_models", few.get)
    seen = next(name for name in jaxbeat.load("beats").seen.names if name.startswith("band_"))
    for path in songs.glob("synthetic-000.*"):
        path.rename(path.with_stem(seen))

    monkeypatch.chdir(tmp_path)
    evaluate(out=tmp_path / "out")
    report = (tmp_path / "out/report.md").read_text()
    truth = np.loadtxt(songs / "synthetic-001.beats")[:, 0]
    found = jaxbeat.track_beats(songs / "synthetic-001.flac").beats
    score = mir_eval.beat.f_measure(truth[truth >= 5], found[found >= 5])
    assert score > 0.9
    assert f"| default | 1 | {summary.short(score)} |" in report
    assert "| default | 1 |  |  |  |  |  |  |  | .000 |" in report
    assert "| default | 2 | " in report
    assert "| Model | band |" in report
    assert "| songs | default | " in report.partition("## Grids")[2]
    assert "on synthetic music" not in report
    assert len(list((tmp_path / "out").glob("*.png"))) == 3

    monkeypatch.setattr(runner, "track", lambda _, signals: list(signals) and None)
    evaluate(tmp_path / "data", out=tmp_path / "out")
    assert (tmp_path / "out/report.md").read_text() == report


def test_without_data_the_first_words_are_that_the_scores_mean_nothing(
    tmp_path, monkeypatch, capsys
):
    def stop(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("experiments.evaluation.evaluate.write_songs", stop)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        evaluate(out=tmp_path)
    said = capsys.readouterr().err
    assert "mean nothing" in said and "`make data`" in said


def test_a_network_runs_once_on_a_clip_for_all_decoders(tmp_path, monkeypatch):
    songs = write_songs(tmp_path / "songs", count=1, seconds=8)
    (row,) = study.evaluate("blstm-dbn", data=songs).rows
    study.outputs("blstm", data=songs)
    monkeypatch.setattr(runner, "track", lambda _, signals: list(signals) and None)
    (output,) = study.outputs("blstm-dbn", data=songs)
    assert output.score().items() <= row.items()
