import json
import shutil

import msgspec
import numpy as np
import pytest
import soundfile

from data_prep import excerpts, supply
from data_prep.download import catalog as downloads
from experiments import files
from experiments.models import plan, record, scores, stages, tuning
from experiments.models.__main__ import build
from experiments.synthetic.songs import write_songs
from jaxbeat import JaxbeatError
from jaxbeat.systems import catalog, store
from jaxbeat.train.config import parse, settings
from jaxbeat.train.released import migrated_recipe

MADE = sorted(path.parent for path in catalog.SHIPPED.glob(f"*/*/{record.TRAINING_FILE}"))
TINY = """
recipe = "onsets/sf"
scored_on = ["unseen", "absent"]
tuned_on = ["unseen"]
decoder.smoothing = 3
tune.threshold = [99.0, 0.25, 50.0]
first.labelled.songs = 2
first.changes.tune = { threshold = [0.5] }
second.model_labelled.music = 3
"""


@pytest.mark.parametrize("name", plan.names())
def test_each_model_file_gives_recipes(name):
    wanted = plan.read(plan.locate(name))
    assert wanted.task == name.partition("/")[0]
    for stage in wanted.stages().values():
        assert wanted.recipe_of(stage).data.repeats == stage.labelled | stage.model_labelled


@pytest.mark.parametrize("folder", MADE, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_a_shipped_record_is_that_of_its_weights_and_its_file(folder):
    training = json.loads((folder / record.TRAINING_FILE).read_bytes())
    wanted = plan.read(plan.locate(f"{folder.parent.name}/{folder.name}"))
    assert training["weights"] == files.checksum(folder)
    assert msgspec.convert(training["plan"], plan.Plan) == wanted
    for name, stage in wanted.stages().items():
        then = {k: v for k, v in training["stages"][name]["recipe"].items() if k != "format"}
        assert settings(parse(migrated_recipe(then), name)) == settings(wanted.recipe_of(stage))


@pytest.mark.parametrize("name", plan.names())
def test_each_of_our_models_has_a_record_and_the_decoder_that_it_chose(name):
    folder, wanted = catalog.SHIPPED / name, plan.read(plan.locate(name))
    training = json.loads((folder / record.TRAINING_FILE).read_bytes())
    *_, last = wanted.stages().values()
    chosen = {
        field: tuning.winner([trial for trial in training["tuning"] if trial["field"] == field])
        for field in wanted.tune
    }
    expected = msgspec.structs.replace(wanted.recipe_of(last).system.decoder, **chosen)
    assert store.load(wanted.task, folder).config.decoder == expected


@pytest.mark.parametrize(("first", "value"), [(0.8995, "a"), (0.8985, "b")])
def test_an_earlier_candidate_wins_a_tie(first, value):
    trials = [{"value": v, "mean": mean} for v, mean in zip("abc", (first, 0.9, 0.8), strict=True)]
    assert tuning.winner(trials) == value


def test_a_field_that_cannot_be_tuned_is_refused_before_any_work(tmp_path):
    (path := tmp_path / "mine.toml").write_text(TINY + "tune.treshold = [0.5]")
    with pytest.raises(JaxbeatError, match="treshold"):
        build(str(path), data=tmp_path / "data", out=tmp_path / "out")
    assert list(tmp_path.iterdir()) == [path]


def test_the_open_model_takes_only_what_allows_commercial_use():
    *_, stage = plan.read(plan.locate("open")).stages().values()
    names = [n for one in stage.labelled | stage.model_labelled for n in supply.downloads_of(one)]
    assert {public.commercial for public in downloads.choose(names)} == {True}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("third.labelled.songs = 1", "unknown field `third`"),
        ("first.model_labelled.more = 1", "no model labels it"),
        ("second.model_labelled.songs = 1", "songs is named both"),
        ('second.model_labelled."../songs" = 1', "matching regex"),
        ("first.labelled.more = 0", ">= 1"),
        ("tune.reach = []", "length >= 1"),
        ('second.teacher = "../beats/default"', "is no shipped model"),
    ],
)
def test_a_wrong_model_file_is_refused(tmp_path, line, cause):
    (path := tmp_path / "mine.toml").write_text(TINY + line)
    with pytest.raises(JaxbeatError, match=f"mine.toml: .*{cause}"):
        plan.read(path)


@pytest.mark.parametrize("name", supply.sets.SETS)
def test_all_that_a_rendered_set_is_made_from_can_be_downloaded(name):
    assert set(supply.downloads_of(name)) <= set(downloads.SETS)


def test_sets_that_must_be_brought_are_named_before_any_work(tmp_path):
    with pytest.raises(JaxbeatError, match="lacks charts, beatles, varied, emotify, boeck, which"):
        build("default", data=tmp_path, out=tmp_path / "out")
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_two_stages_make_a_model_with_its_record(tmp_path, monkeypatch, quick_compiles, capsys):
    songs = write_songs(tmp_path / "data/songs", count=3, seconds=4)
    for number, name in (1, "music"), (2, "unseen"):
        (tmp_path / "data" / name).mkdir()
        for path in songs.glob(f"*{number}.*"):
            shutil.move(path, tmp_path / "data" / name)
    (path := tmp_path / "mine.toml").write_text(TINY)
    monkeypatch.setattr(files, "SHIPPED", tmp_path / "package")
    options = {"data": tmp_path / "data", "out": tmp_path / "out"}
    for _ in range(2):
        build(str(path), ship=True, **options)
    assert "Not scored, for want of unseen clips" in capsys.readouterr().out

    folder = tmp_path / "package/onsets/mine"
    training = json.loads((folder / record.TRAINING_FILE).read_bytes())
    assert [trial["mean"] > 0.7 for trial in training["tuning"]] == [False, True, False]
    second = training["stages"]["second"]
    assert second["recipe"]["data"]["repeats"] == {"songs": 2, "music": 3}
    assert second["files"] == {"songs": 1, "music": 1}
    decoder = store.load("onsets", folder).config.decoder
    assert (decoder.threshold, decoder.smoothing) == (0.25, 3)
    shared = json.loads((tmp_path / "package/seen.json").read_bytes())["clips"]
    assert sorted(shared) == (folder / "seen.txt").read_text().split()
    assert not (folder / "seen.json").exists()
    assert json.loads((folder / "scores.json").read_bytes())["sets"]["unseen"]["f_measure"] > 0.7
    assert str(tmp_path) not in "".join(file.read_text() for file in folder.glob("*.json"))

    path.write_text(TINY.replace("0.25", "98.0"))
    with pytest.raises(JaxbeatError, match="is not shown to be as good"):
        build(str(path), ship=True, **options)
    path.write_text(TINY.replace("songs = 2", "songs = 1"))
    with pytest.raises(JaxbeatError, match=r"data\.repeats\.songs: 2 -> 1"):
        stages.train_stages(plan.read(path), **options)


@pytest.mark.parametrize(("first", "verdict"), [(0.792, True), (0.788, False)])
def test_the_mean_may_fall_by_five_thousandths(first, verdict):
    new, old = ({"a": {"f_measure": f}, "b": {"f_measure": 0.9}} for f in (first, 0.8))
    assert scores.is_as_good(new, old) == verdict


def test_excerpts_are_their_stretches_of_each_distinct_recording(tmp_path):
    (music := tmp_path / "music").mkdir()
    clock = np.arange(50 * 8000) / 8000 / 100  # each sample tells its time
    for name, samples in {"copy": clock, "song": clock, "short": clock[:8000]}.items():
        soundfile.write(music / f"{name}.wav", np.column_stack([samples, samples]), 8000)
    excerpts.cut_folder(music, tmp_path / "out")
    cut = {path.stem: soundfile.read(path) for path in (tmp_path / "out").iterdir()}
    assert sorted(cut) == ["song_0002", "song_0027"]
    samples, rate = cut["song_0027"]
    assert (len(samples), 100 * samples[rate]) == (20 * rate, pytest.approx(28, abs=0.01))
