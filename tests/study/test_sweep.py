import hashlib
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from jaxbeat import JaxbeatError, study, train
from jaxbeat.cli import trainers
from jaxbeat.config import to_plain
from jaxbeat.features import Precomputed
from jaxbeat.study import description
from jaxbeat.study.variants import parse_axes, variants

OWN_CODE = """
import flax.linen as nn
from jaxbeat import models

class Own(models.Network, frozen=True, kw_only=True, tag="sweeps-own"):
    context = property(lambda self: 0)

    def layers(self, inputs, mask, *, heads, train):
        return nn.Dense(heads)(nn.gelu(inputs.reshape(len(inputs), -1)))
"""


@pytest.fixture
def sweep(jaxbeat, songs):
    def run(flags="", recipe="onsets/sf", data=songs):
        seeds = [] if "--seeds" in flags else ["--seeds=1"]
        return jaxbeat("sweep", recipe, "--data", data, "--out", "s", *seeds, *flags.split())

    return run


def fields(job, *names):
    recipe = to_plain(job.recipe)
    return tuple((recipe | recipe["data"])[name] for name in names)


def test_shards_together_run_every_combination_once(sweep, trained):
    for shard in range(5):
        assert sweep(f"--vary batch=2,4 --seeds 2 --folds 3 --shard {shard}/5").status == 0
    found = sorted(fields(job, "batch", "seed", "fold") for job in trained)
    assert found == [(b, s, f) for b in (2, 4) for s in (0, 1) for f in (0, 1, 2)]
    assert Path("s/onsets-sf,batch=4/seed1-fold2/scores.json").exists()
    for group in description.read(Path("s")).groups.values():
        assert [len(names) for names in group.tests] == [2, 2, 2]
        assert len({name for names in group.tests for name in names}) == 6


def test_the_datas_own_folds_are_used(sweep, trained, songs):
    (Path(shutil.copytree(songs, "music")) / "splits").mkdir()
    for fold in range(6):
        Path(f"music/splits/{fold}.fold").write_text(f"synthetic-00{5 - fold}\n")
    assert sweep("--folds 2", data="music").status == sweep("--folds 3", data="music").status == 0
    (group,) = description.read(Path("s")).groups.values()
    assert group.tests == [["synthetic-005"], ["synthetic-004"], ["synthetic-003"]]
    assert len(trained) == 3


def test_repeats_of_an_ensemble_share_no_seed(sweep, trained):
    sweep("--set members=3 --set seed=10 --seeds 3")
    assert [fields(job, "seed") for job in trained] == [(10,), (13,), (16,)]


def test_a_shared_field_survives_another_kind(sweep, trained):
    flags = "--set system.network.dropout=0.25 --vary system.network.kind=cnn,tcn"
    assert sweep(f"{flags} --set data.merge_seconds=inf", recipe="onsets/cnn").status == 0
    assert [fields(job, "system")[0]["network"]["dropout"] for job in trained] == [0.25, 0.25]


def test_a_failed_run_is_named_and_only_it_is_tried_again(sweep, trained):
    for tried in (3, 4):
        run = sweep("--vary description=a,broken,b")
        assert (run.status, len(trained)) == (1, tried)
        assert "1 of 3 runs failed" in run.errors.splitlines()[-1]
        assert "description=broken/seed0" in run.errors.splitlines()[-1]
    listed = sweep("--vary description=a,broken,b --dry-run").out.splitlines()
    assert [line.split("\t")[0] for line in listed] == ["finished", "to do", "finished"]


def test_a_sweep_can_grow_and_its_data_can_move(sweep, trained, songs):
    sweep("--vary batch=2")
    assert sweep("--vary batch=4,2 --seeds 2", data=shutil.copytree(songs, "moved")).status == 0
    assert sweep("--vary batch=2").status == 0
    assert len(trained) == len(description.read(Path("s")).runs()) == 4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary batch=8 --steps 9", "--set steps"),
        ("--vary batch=2 --vary members=2", "--vary"),
        ("--vary batch=2 --folds 3", "--folds"),
        ("--vary batch=2 --init sf", "--init"),
    ],
)
def test_other_settings_are_refused(sweep, trained, flags, cause):
    sweep("--vary batch=2")
    run = sweep(flags)
    assert (run.status, len(trained)) == (2, 1)
    assert cause in run.errors


def test_changed_labels_recipes_and_strange_runs_are_refused(sweep, trained, songs):
    Path("mine.toml").write_text('extends = "onsets/sf"\nbatch = 2')
    sweep(recipe="mine.toml")
    labels = shutil.copytree(songs, Path("edited")) / "synthetic-000.onsets"
    labels.write_text("1.0\n2.0\n")
    assert "of --data differ" in sweep(recipe="mine.toml", data="edited").errors
    Path("mine.toml").write_text('extends = "onsets/sf"\nbatch = 3')
    assert "mine: batch: 2 -> 3" in sweep(recipe="mine.toml").errors
    Path("s/sweep.json").unlink()
    assert "is not a run of this sweep" in sweep(recipe="mine.toml").errors
    assert len(trained) == 1


def test_a_recipe_that_is_edited_meanwhile_changes_no_run(sweep, monkeypatch):
    (path := Path("mine.toml")).write_text('extends = "onsets/sf"\nbatch = 2')
    batches = []

    def edit(recipe, *_):
        batches.append(train.recipe(recipe).batch)
        path.write_text('extends = "onsets/sf"\nbatch = 3')

    monkeypatch.setattr(trainers, "train", edit)
    assert sweep("--seeds 2", recipe="mine.toml").status == 0 and batches == [2, 2]


def test_three_seeds_are_the_default(jaxbeat, songs, trained):
    jaxbeat("sweep", "onsets/sf", "--data", songs, "--out", "s")
    assert [job.recipe.seed for job in trained] == [0, 1, 2]


def test_another_sound_of_the_same_size_is_refused_and_a_new_tag_is_not(sweep, trained, songs):
    music = Path(shutil.copytree(songs, "music"))
    for path in music.glob("*.flac"):
        soundfile.write(path.with_suffix(".wav"), *soundfile.read(path))
        path.unlink()
    sweep(data=music)
    size, (samples, rate) = (
        (path := music / "synthetic-002.wav").stat().st_size,
        soundfile.read(path),
    )
    with soundfile.SoundFile(path, "w", rate, 1) as file:
        file.title = "A title"
        file.write(samples)
    assert path.stat().st_size != size and sweep("--seeds 2", data=music).status == 0
    soundfile.write(path, np.roll(samples, rate // 3), rate)
    run = sweep("--seeds 3", data=music)
    assert (path.stat().st_size, run.status, len(trained)) == (size, 2, 2)
    assert "the sound of synthetic-002.wav has changed" in run.errors


@pytest.mark.slow
def test_own_code_is_known_by_what_it_computes(sweep, trained, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    code, own = Path("sweeps_own_code.py"), "--set system.network.kind=sweeps-own"

    def with_code(text, seeds):
        code.write_text(text)
        sys.modules.pop(code.stem, None)
        return sweep(f"--import {code} {own} --seeds {seeds}")

    def edit(*arguments):
        fit(*arguments)
        code.write_text(OWN_CODE.replace("gelu", "tanh") + "# edited")

    fit = trainers.train
    monkeypatch.setattr(trainers, "train", edit)
    meanwhile = with_code(OWN_CODE, 2)
    assert with_code(OWN_CODE + "# a comment", 1).status == 0
    for run in meanwhile, with_code(OWN_CODE.replace("gelu", "tanh"), 1):
        assert run.status == 2 and "the code of the network has changed" in run.errors
    assert len(trained) == 1


def test_a_second_sweep_is_refused_while_one_trains(sweep, trained, monkeypatch):
    fit, seconds = trainers.train, []

    def train_and_start_another(*arguments):
        monkeypatch.setattr(trainers, "train", fit)
        seconds.extend(sweep(f"--seeds 2 {flags}") for flags in ("", "--shard 1/2", "--shard 2/2"))
        fit(*arguments)

    monkeypatch.setattr(trainers, "train", train_and_start_another)
    assert sweep("--seeds 2").status == 0
    assert [run.status for run in seconds] == [1, 1, 0] and "is locked" in seconds[0].errors
    assert sorted(job.recipe.seed for job in trained) == [0, 1]


def test_python_and_the_command_share_a_sweep(sweep, trained, songs):
    vary = {"batch": [2, np.int64(4)], "precision": ["float32"], "data.names": [["synth*"]]}
    done = study.sweep("onsets/sf", data=songs, out="s", vary=vary, seeds=2)
    flags = '--vary batch=2,4 --vary precision=float32 --vary data.names=["synth*"] --seeds 2'
    assert sweep(flags).status == 0 and len(trained) == 4
    frame = done.to_frame()
    assert frame[["batch", "seed", "f_measure"]].values.tolist()[-1] == [4, 1, 0.5]


def test_python_sweeps_recipes_as_values_and_names_the_failures(trained, songs, tmp_path):
    recipes = {name: train.recipe("onsets/sf", description=name) for name in ("broken", "fine")}
    with pytest.raises(JaxbeatError, match=r"1 of 2 runs failed.*broken/seed0"):
        study.sweep(recipes, data=songs, out=tmp_path, seeds=1)
    assert [job.recipe for job in trained] == list(recipes.values())


@pytest.mark.parametrize(
    ("flags", "hint"),
    [
        ("--vary batch", "FIELD=A,B"),
        ("--vary batch=2,", "FIELD=A,B"),
        ("--vary batch=2,x", "batch=x"),
        ("--vary bacth=2", "bacth"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary batch=2,4 --set batch=2", "varies"),
        ("--seeds 0", "1 or more"),
        ("--folds 2", "3 folds or more"),
        ("--folds 7", "fold"),
        ("--shard 3/2", "1 to N"),
    ],
)
def test_wrong_usage_is_found_before_anything_is_written(sweep, trained, flags, hint):
    run = sweep(flags)
    assert (run.status, len(run.errors.splitlines()), list(Path().iterdir())) == (2, 1, [])
    assert hint in run.errors


def test_a_sweep_of_version_1_opens_and_resumes(sweep, trained, songs):
    stored = description.read(
        shutil.copytree(Path(__file__).parents[1] / "stored/sweep-v1", Path("s"))
    )
    assert stored.runs()[-1] == Path("onsets-sf,batch=4/seed1-fold2")
    assert len(stored.runs()) == 6
    flags = "--vary batch=4 --seeds 2 --folds 3"
    assert "of --data differ" in sweep(flags).errors
    # Its digest holds the sizes of four such songs, which another encoder would change.
    for path in Path(shutil.copytree(songs, "music")).glob("*00[45].*"):
        path.unlink()
    stamps = [
        [
            path.name,
            path.stat().st_size,
            "train",
            [np.loadtxt(path.with_suffix(".onsets")).tolist(), None, None],
        ]
        for path in sorted(Path("music").glob("*.flac"))
    ]
    digest = hashlib.sha256(json.dumps([stamps]).encode()).hexdigest()[:24]
    Path("s/sweep.json").write_text(
        Path("s/sweep.json").read_text().replace(stored.data.sized["onsets"], digest)
    )
    assert sweep(flags, data="music").status == 0 and len(trained) == 6
    assert len(description.read(Path("s")).data.sounds) == 4


def test_a_fine_tuning_sweep_of_version_1_outlives_new_settings_of_its_model(sweep, trained):
    sweep("--init sf")
    stored = json.loads((path := Path("s/sweep.json")).read_text())
    stored["settings"]["init"] = "a digest of the weights and of other settings"
    path.write_text(json.dumps(stored | {"format": 1, "data": stored["data"]["sized"]}))
    Path("s/onsets-sf/seed0/run.json").write_text('{"inputs": {"init": "sf"}}')
    assert "the model of --init differs" in sweep("--init pd --seeds 2").errors
    assert sweep("--init sf --seeds 2").status == 0 and len(trained) == 2


def test_a_newer_description_asks_for_an_upgrade(sweep, trained):
    sweep()
    path = Path("s/sweep.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 3}))
    assert "has format 3" in sweep().errors


def test_values_split_outside_brackets_and_quotes_and_get_folders_of_their_own():
    axes = parse_axes(["""a=[1,2], [1, 2],{kind="x,]",n=1},'../y,z',"q\\",r" """])
    assert axes == {"a": ["[1,2]", "[1, 2]", '{kind="x,]",n=1}', "'../y,z'", '"q\\",r"']}
    folders = {variant.folder for variant in variants([("", "beats/default")], axes)}
    assert len(folders) == 5 and not any("/" in folder for folder in folders)


@pytest.mark.slow
def test_any_signal_stops_the_run_with_the_sweep_and_both_resume(songs, tmp_path, quick_compiles):
    (recipe := tmp_path / "tiny.toml").write_text(
        'extends = "onsets/blstm-quick"\nsteps = 2\nbatch = 2\nvalidations = 1\n'
        "system.network.sizes = [2]"
    )
    command = [sys.executable, "-m", "jaxbeat", "sweep", recipe, "--data", songs]
    command += ["--out", tmp_path / "s"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*command, "--seeds=2"], **pipes) as process:
        next(line for line in process.stdout if line.startswith("Found"))
        process.send_signal(signal.SIGTERM)
        rest = process.stdout.read()  # ends only when the run's process has ended too
    assert process.returncode == 143 and "run 2" not in rest
    assert not (tmp_path / "s/tiny/seed0/scores.json").exists()
    with subprocess.Popen(command, **pipes) as process:
        next(line for line in process.stdout if line.startswith("Found"))
        process.kill()
        assert "Done" not in process.stdout.read()
    assert not (tmp_path / "s/tiny/seed0/scores.json").exists()
    done = subprocess.run([*command, "--seeds=1"], **pipes)
    assert done.returncode == 0, done.stdout
    assert json.loads((tmp_path / "s/tiny/seed0/recipe.json").read_text())["steps"] == 2
    assert (tmp_path / "s/tiny/seed0/scores.json").exists()


@pytest.mark.slow
def test_precomputed_features_need_no_audio_from_sweep_to_table(songs, tmp_path, quick_compiles):
    for labels in songs.glob("*.onsets"):
        rows = np.zeros((400, 2), "f")
        rows[
            np.minimum(np.round(50 * np.loadtxt(shutil.copy(labels, tmp_path))), 399).astype(int)
        ] = 1
        np.save(tmp_path / f"{labels.stem}.own.npy", rows)
    (tmp_path / "splits").mkdir()
    (tmp_path / "splits/test.txt").write_text("synthetic-000\nsynthetic-001\n")
    features = Precomputed(name="own", fps=50, width=2)
    recipe = train.recipe(
        "onsets/sf", features=features, tune={"delay": [0], "factor": [1.0], "threshold": [0.1]}
    )
    options = {"data": tmp_path, "out": tmp_path / ".s", "seeds": 1}
    (row,) = study.compare(study.sweep(recipe, **options), data=tmp_path, split="test").rows
    assert row["clips"] == 2 and row["f_measure"] > 0.8
    np.save(tmp_path / "synthetic-003.own.npy", rows)
    with pytest.raises(JaxbeatError, match=r"synthetic-003\.own\.npy has changed"):
        study.sweep(recipe, **options)
