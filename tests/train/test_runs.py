import json
import resource
import shutil
from contextlib import closing, suppress

import jax
import numpy as np
import pytest
import soundfile
from orbax.checkpoint import v1 as ocp

import jaxbeat
from jaxbeat.cli.main import main
from jaxbeat.systems.system import frame_activations
from jaxbeat.train import stepper
from jaxbeat.train.config import read
from jaxbeat.train.corpus import prepare
from jaxbeat.train.log import Log
from jaxbeat.train.validation import Validator

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]


@pytest.fixture(scope="module")
def finished(command, tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    assert main(command(out)) == 0
    return out


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_a_run_learns_and_its_folder_is_a_model(finished, songs, curve):
    losses = curve(finished)
    assert np.mean(losses[-5:]) < np.mean(losses[:5])
    scores = json.loads((finished / "scores.json").read_text())
    assert curve(finished, "val/f_measure") == pytest.approx([scores["f_measure"]])
    assert json.loads((finished / "run.json").read_text())["versions"]["jax"] == jax.__version__
    assert jaxbeat.track_beats(songs / "synthetic-000.flac", model=finished).duration == 10


def test_close_onsets_are_merged_for_training_only_if_asked(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(44_100), 44_100)
    (tmp_path / "a.onsets").write_text("0.1\n0.12\n0.14\n0.5\n")
    for seconds, expected in ((0, [0.1, 0.12, 0.14, 0.5]), (0.03, [0.1, 0.14, 0.5])):
        recipe = read("onsets/default", [f"data.merge_seconds={seconds}"])
        (recording,) = prepare(recipe, [tmp_path]).train
        assert recording.labels.times.tolist() == expected


def test_the_saved_recipe_repeats_the_run(finished, songs, weights, tmp_path):
    recipe = str(finished / "recipe.json")
    assert main(["train", recipe, "--data", str(songs), "--out", str(tmp_path)]) == 0
    assert weights(tmp_path) == weights(finished)


def test_changed_settings_or_data_are_refused(command, copy, songs, tmp_path, capsys):
    assert main(command(copy, "optimizer.learning_rate=0.5")) == 2
    assert "optimizer.learning_rate: 0.01 -> 0.5" in capsys.readouterr().err
    moved = shutil.copytree(songs, tmp_path / "moved")
    assert main(command(copy, data=moved)) == 0
    (moved / "synthetic-000.beats").write_text("1\n2\n")
    assert main(command(copy, data=moved)) == 2
    assert "other settings (data: " in capsys.readouterr().err


def test_a_run_that_lost_its_recipe_does_not_resume_under_another(command, copy, capsys):
    for name in ("recipe.json", "system.json"):
        (copy / name).unlink()
    assert main(command(copy, "optimizer.learning_rate=0.5")) == 2
    assert "recipe.json: is missing" in capsys.readouterr().err


def test_broken_checkpoints_are_named_and_passed_over(command, copy, finished, weights, capsys):
    (copy / "checkpoints/22.orbax-checkpoint-tmp").mkdir()
    for path in (copy / "checkpoints/20").rglob("d/*"):
        path.write_bytes(path.read_bytes()[:10])
    assert main(command(copy)) == 0
    messages = capsys.readouterr().err
    assert "half-written" in messages
    assert "20: damaged" in messages
    assert "Resuming from step 18" in messages
    assert weights(copy) == weights(finished)


def test_a_full_disk_leaves_the_last_checkpoint(command, finished, weights, tmp_path, capsys):
    save = ocp.training.Checkpointer.save_async

    def until_full(self, step, *arguments, **options):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000 if step > 10 else limits[0], limits[1]))
        try:
            response = save(self, step, *arguments, **options)
            with suppress(Exception):  # the run is to find it out for itself
                response.result()
            return response
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ocp.training.Checkpointer, "save_async", until_full)
        assert main(command(tmp_path)) == 1
    assert "step 12 could not be saved (File too large)" in capsys.readouterr().err
    assert main(command(tmp_path)) == 0
    assert "Resuming from step 10" in capsys.readouterr().err
    assert weights(tmp_path) == weights(finished)


def test_nan_stops_the_run_and_is_never_saved(command, tmp_path, capsys):
    changes = ("optimizer.method=sgd", "optimizer.learning_rate=30", "optimizer.weight_decay=2")
    assert main(command(tmp_path, *changes)) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    failed = int(message.split("NaN at step ")[1].split(";")[0])
    with ocp.training.Checkpointer(tmp_path / "checkpoints") as saved:
        assert saved.latest.step < failed
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(saved.load()))


def test_early_stopping_keeps_the_best_weights(command, curve, tmp_path, monkeypatch):
    offered, scores = [], iter([0.2, 0.6, 0.5, 0.6, 0.0])

    def scripted(self, system, decoders):
        offered.append(system.members)
        return [{"f_measure": next(scores)}]

    monkeypatch.setattr(Validator, "scores", scripted)
    assert main(command(tmp_path, "validations=10", "patience=2")) == 0
    assert len(curve(tmp_path)) == 8
    jax.tree.map(np.testing.assert_array_equal, jaxbeat.load("beats", tmp_path).members, offered[1])


def test_early_stopping_on_the_loss_keeps_the_lowest(command, curve, tmp_path, monkeypatch):
    offered, losses = [], iter([0.5, 0.2, 0.3, 0.1, 0.4, 0.1, 0.0])

    def scripted(self, system):
        offered.append(system.members)
        return next(losses)

    monkeypatch.setattr(Validator, "loss", scripted)
    assert main(command(tmp_path, "validations=10", "patience=2", "stop_on=loss")) == 0
    assert curve(tmp_path, "val/loss") == pytest.approx([0.5, 0.2, 0.3, 0.1, 0.4, 0.1])
    jax.tree.map(np.testing.assert_array_equal, jaxbeat.load("beats", tmp_path).members, offered[3])


def test_the_validation_loss_is_the_cross_entropy_per_frame(command, songs, curve, tmp_path):
    assert main(command(tmp_path, "stop_on=loss", 'data.names=["*000"]')) == 0
    assert (tmp_path / "seen.txt").read_text().split() == ["synthetic-000"]
    system = jaxbeat.load("beats", tmp_path)
    samples = soundfile.read(songs / "synthetic-000.flac", dtype="float32")[0]
    frames = jax.jit(system.config.features.analyse)(samples)
    found = np.asarray(jax.jit(frame_activations)(system, frames, np.ones(len(frames), bool)))
    beats, positions = np.loadtxt(songs / "synthetic-000.beats").T
    distance = abs(np.arange(len(found))[:, None] - beats * system.fps)
    nearest = np.c_[distance.min(axis=1), distance[:, positions == 1].min(axis=1)]
    target = np.exp(-0.5 * (nearest / 1.2) ** 2)
    expected = -np.sum(target * np.log(found) + (1 - target) * np.log1p(-found)) / len(found)
    assert curve(tmp_path, "val/loss") == pytest.approx([expected], rel=0.01)


def test_the_test_fold_validates_only_when_asked(command, songs):
    def validated(*changes):
        corpus = prepare(read(command("")[1], ["data.folds=4", *changes]), [songs])
        return len(corpus.train), len(corpus.val)

    assert validated() == (2, 1)
    assert validated("data.test_validates=true", "data.held_out_folds=1") == (3, 1)


def test_an_ensemble_averages_runs_from_successive_seeds(command, finished, tmp_path):
    assert main(command(tmp_path / "both", "members=2")) == 0
    assert main(command(tmp_path / "second", "seed=1")) == 0
    samples = np.random.default_rng(0).uniform(-1, 1, 9000).astype("f")
    both, first, second = (
        jax.jit(jaxbeat.load("beats", run).activations)(samples)
        for run in (tmp_path / "both", finished, tmp_path / "second")
    )
    assert not np.allclose(first, second)
    np.testing.assert_allclose(both, (first + second) / 2, atol=1e-6)


def test_bfloat16_follows_float32_and_keeps_float32_weights(command, finished, curve, tmp_path):
    assert main(command(tmp_path, "precision=bfloat16")) == 0
    assert curve(tmp_path) != curve(finished)
    # The first step has the same weights. After it, Adam turns rounding into another path.
    assert curve(tmp_path)[0] == pytest.approx(curve(finished)[0], rel=0.01)
    assert np.mean(curve(tmp_path)) == pytest.approx(np.mean(curve(finished)), rel=0.08)
    leaves = jax.tree.leaves(jaxbeat.load("beats", tmp_path))
    assert {leaf.dtype for leaf in leaves} == {np.dtype("float32")}


def test_fine_tuning_starts_from_the_given_model(command, finished, curve, tmp_path, capsys):
    assert main([*command(tmp_path / "tuned"), "--init", str(finished)]) == 0
    assert curve(tmp_path / "tuned")[0] < curve(finished)[0]
    assert "start anew" not in capsys.readouterr().err


def test_streaming_gives_the_losses_of_a_corpus_on_the_devices_and_resumes_exactly(
    command, finished, curve, weights, tmp_path, capsys
):
    assert main([*command(tmp_path, "data.on_devices=false"), "--workers", "3"]) == 0
    assert "streams, with --workers 3" in capsys.readouterr().err
    losses, expected = curve(tmp_path), weights(tmp_path)
    np.testing.assert_allclose(losses, curve(finished), rtol=1e-4)
    shutil.rmtree(tmp_path / "checkpoints/20")
    assert main(command(tmp_path, "data.on_devices=false")) == 0
    assert (weights(tmp_path), curve(tmp_path)) == (expected, losses)
    assert [line["loss"] for line in lines(tmp_path)] == losses


def lines(out):
    return [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]


def test_each_step_has_a_line_of_metrics(finished, curve):
    found = lines(finished)
    assert [line["step"] for line in found] == list(range(1, 21))
    assert [line["gradient_norm"] for line in found] == curve(finished, "train/gradient_norm")
    assert [line["step"] for line in found if "val_f_measure" in line] == [20]
    for line in found:
        assert line["loss"] == pytest.approx(line["beat_loss"] + line["downbeat_loss"])
        assert line["learning_rate"] == pytest.approx(0.01 * (1 - (line["step"] - 1) / 20))
        assert line["crops_per_second"] > 0 and 0 <= line["data_wait"] <= 1


def test_a_corpus_that_is_too_large_streams_and_a_batch_of_one_is_profiled(
    command, curve, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(stepper, "HOST_BYTES", 1000)
    assert main([*command(tmp_path, "batch=1", "steps=2"), "--profile"]) == 0
    assert " streams, " in capsys.readouterr().err
    assert len(curve(tmp_path)) == 2
    assert list((tmp_path / "profile").rglob("*.xplane.pb"))


@pytest.mark.parametrize(("speed", "wait", "warnings"), [(9, 0.4, 0), (9, 0.8, 1), (4000, 0.8, 0)])
def test_a_run_warns_once_if_the_devices_mostly_wait(tmp_path, recwarn, speed, wait, warnings):
    with closing(Log(tmp_path, 0, 60, 8, None)) as log:
        for step in range(1, 61):
            log.add([{"step": step, "loss": 1, "crops_per_second": speed, "data_wait": wait}])
    assert sum("wait for data 80%" in str(w.message) for w in recwarn) == len(recwarn) == warnings


@pytest.mark.parametrize(("idle_since", "wait"), [(0, 4 / 10), (3, 2 / 7), (6, 0)])
def test_only_the_time_after_the_devices_fell_idle_counts_as_waiting(idle_since, wait):
    assert stepper.pace(8, idle_since, asked=1, arrived=5, ended=10) == pytest.approx(
        {"crops_per_second": 8 / (10 - idle_since), "data_wait": wait}
    )


def test_a_run_resumes_after_its_starting_model_has_gone(command, finished, weights, tmp_path):
    model, out = shutil.copytree(finished, tmp_path / "model"), tmp_path / "run"
    arguments = [*command(out), "--init", str(model)]
    assert main(arguments) == 0
    expected, seen = weights(out), (out / "seen.txt").read_text()
    shutil.rmtree(out / "checkpoints/20")
    shutil.rmtree(model)
    assert main(arguments) == 0
    assert (weights(out), (out / "seen.txt").read_text()) == (expected, seen)


def test_faults_in_the_data_are_reported_and_the_rest_is_used(command, songs, tmp_path, capsys):
    data = shutil.copytree(songs, tmp_path / "data")
    (data / "synthetic-000.beats").unlink()
    (data / "synthetic-001.flac").write_text("not audio")
    (data / "synthetic-002.beats").write_text("1\n2\n3\n99\n")
    (data / "synthetic-003.beats").write_text("1\n2\n3\n")
    assert main(command(tmp_path / "run", "steps=2", data=data)) == 0
    messages = capsys.readouterr().err
    assert "Found 2 clips" in messages
    assert "000.flac: has no beats labels" in messages
    assert "001.flac: " in messages
    assert "002.flac: 1 labels lie past the end" in messages
    assert jaxbeat.load("beats", tmp_path / "run").heads == ("beat",)


@pytest.mark.parametrize(
    ("change", "cause"),
    [("batch=0", ">= 1"), ("stepz=3", "unknown field `stepz`"), ("batch", "FIELD=VALUE")],
)
def test_a_wrong_override_is_a_usage_error(command, tmp_path, capsys, change, cause):
    assert main(command(tmp_path, change)) == 2
    assert cause in capsys.readouterr().err
