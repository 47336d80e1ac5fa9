import numpy as np
import pytest

from experiments.files import KEPT_WEIGHTS, copy_model, shrink_model
from experiments.tables import TABLES, table_name
from experiments.tables.papers import PAPERS
from jaxbeat import JaxbeatError
from jaxbeat.systems import catalog, store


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
