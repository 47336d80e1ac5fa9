import shutil

import numpy as np
import pytest

from experiments.files import KEPT_WEIGHTS, copy_model, shrink_model
from experiments.synthetic.songs import write_songs
from experiments.tables import TABLES, table_name
from experiments.tables.__main__ import retrain
from experiments.tables.papers import PAPERS
from jaxbeat import JaxbeatError, train
from jaxbeat.systems import catalog, store
from jaxbeat.train.clips import clips_of


@pytest.mark.parametrize("name", ["beats", "onsets", "paper-beats"])
def test_a_shipped_row_weighs_only_its_own_folders(name):
    for run in TABLES[name].values():
        assert set(run.resolved().data.repeats) <= set(run.folders), run


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("boeck-6.5", "blstm-folds"),
        ("6.5", "blstm-folds"),
        ("5.1", "onset-windows"),
        ("5.10", "paper-beats"),
        ("ramos-5", "cnn-networks"),
        ("ramos-7", "cnn-wide-folds"),
        ("beat-cells", "beat-cells"),
    ],
)
def test_a_table_is_found_by_name_or_number(given, name):
    assert table_name(given) == name


@pytest.mark.parametrize(("given", "fault"), [("3", "ambiguous"), ("cells", "unknown")])
def test_a_wrong_table_lists_the_right_ones(given, fault):
    with pytest.raises(JaxbeatError, match=f"{fault} table '{given}'.*beat-cells.*ramos-3"):
        table_name(given)


@pytest.mark.parametrize("name", PAPERS)
def test_the_kept_weights_are_their_rows(name):
    for row, run in PAPERS[name].items():
        system, recipe = store.load(run.task, KEPT_WEIGHTS / name / row), run.resolved()
        assert system.config.network == recipe.system.network
        assert system.config.features == recipe.system.features
        assert len(system.members) == recipe.members


def test_a_shrunken_model_is_small_and_close(tmp_path):
    copy_model(original := catalog.locate("onsets", "cnn"), tmp_path)
    shrink_model(tmp_path)
    files = [folder / store.PARAMS_FILE for folder in (original, tmp_path)]
    assert files[1].stat().st_size < files[0].stat().st_size / 3
    with np.load(files[0]) as before, np.load(files[1]) as after:
        for name, values in before.items():
            np.testing.assert_allclose(after[name], values, rtol=0, atol=values.std() / 16)


@pytest.mark.slow
def test_the_tables_of_beat_this_come_from_eight_folds_and_three_seeds(
    tmp_path, monkeypatch, capsys
):
    songs = sorted(
        write_songs(tmp_path / "songs", count=10, seconds=7, sample_rate=22_050).glob("*.flac")
    )
    for number, song in enumerate(songs):
        folder = tmp_path / "data/beat-this" / ("ballroom" if number < 8 else "gtzan")
        (folder / "splits").mkdir(parents=True, exist_ok=True)
        with (folder / "splits" / (f"cv_{number}.fold" if number < 8 else "test.txt")).open(
            "a"
        ) as file:
            file.write(f"{song.stem}\n")
        for path in song, song.with_suffix(".beats"):
            shutil.copy(path, folder)
    trained_on = []

    def fit(recipe, *, data, out, **_):
        trained_on.append([clip.name for clip in clips_of(recipe, data) if clip.role == "train"])
        copy_model(catalog.locate("beats", "open"), out)
        (out / "seen.txt").write_text("\n".join(trained_on[-1]))
        (out / "scores.json").write_text("{}")

    monkeypatch.setattr(train, "fit", fit)
    retrain("beat-this", data=tmp_path / "data", runs=tmp_path)
    assert [len(names) for names in trained_on] == 8 * [7] + 3 * [8]
    first, second = capsys.readouterr().out.split("Table 2")
    assert "| ballroom | beat-this | 1 | 8 |" in first and "Scored on 8 of 8" in first
    assert "| beat-this | 3 |" in second and "Scored on 2 of 2" in second
    assert "| Downbeat F |" in (tmp_path / "beat-this/table-2/table.md").read_text()
