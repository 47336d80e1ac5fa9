"""Where beats come from, how they are checked, and how tempo is changed. No audio is made."""

import shutil
import tarfile

import numpy as np
import pytest

from data_prep.render import arrange, clips, recipes, sources, styles, tempo
from data_prep.render.folder import plan
from data_prep.render.piece import Part, Piece
from jaxbeat.errors import JaxbeatError

RNG = np.random.default_rng


def tune(meter=4, bars=12, shift=0.0, stretch=1.0):
    """A chord that changes with each bar, and a short note on each beat."""
    chords = [
        (bar * meter, meter - 0.1, 48 + bar * 5 % 12 + third)
        for bar in range(bars)
        for third in (0, 4, 7)
    ]
    ticks = [(beat, 0.2, 84) for beat in range(bars * meter)]
    return [(shift + stretch * start, length, key) for start, length, key in chords + ticks]


def load(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    source = sources.open_source(folder)
    return source.load(source.names[0], RNG(0)), source


def test_grid_follows_the_tempo_map(tmp_path, make_midi):
    piece, _ = load(tmp_path, {"a.mid": make_midi(tune(3), (3, 4), tempos=((0, 120), (2, 60)))})
    np.testing.assert_allclose(piece.beats[:5], [0, 0.5, 1, 2, 3])
    assert piece.positions[:5].tolist() == [1, 2, 3, 1, 2]


@pytest.mark.parametrize(("meter", "beats"), [((6, 8), 2), ((9, 8), 3), ((12, 8), 4)])
def test_compound_meters_count_dotted_quarters(tmp_path, make_midi, meter, beats):
    piece, _ = load(tmp_path, {"a.mid": make_midi(tune(), meter)})
    np.testing.assert_allclose(np.diff(piece.beats), 0.75)
    assert piece.meter == beats


@pytest.mark.parametrize(
    ("kind", "midi", "labels", "text"),
    [
        ("rwc", "MIDI_aligned/P/a.mid", "beats/P/a.csv", "t;beat\n1;2\n2;1\n3;2\n4;1\n"),
        ("pop909", "1/1.mid", "1/beat_midi.txt", "1 1.0 0.0\n2 0.0 1.0\n3 1.0 0.0\n4 0.0 1.0"),
        ("asap", "a.mid", "a_annotations.txt", "1\t1\tb,,0\n2\t2\tdb,2/4\n3\t3\tb\n4\t4\tdb\n"),
    ],
)
def test_annotated_collections_ignore_the_grid(tmp_path, make_midi, kind, midi, labels, text):
    piece, _ = load(tmp_path / kind, {midi: make_midi(tune()), labels: text.encode()})
    assert piece.beats.tolist() == [1, 2, 3, 4]
    assert piece.positions.tolist() == [2, 1, 2, 1]


def test_beats_marked_on_a_recording_move_onto_the_notes(tmp_path, make_midi):
    true = 0.5 + np.arange(48) / 2
    marked = true + 0.04 + RNG(0).uniform(-0.015, 0.015, 48)
    text = "t;beat\n" + "".join(f"{t};{i % 4 + 1}\n" for i, t in enumerate(marked))
    files = {"MIDI_aligned/a.mid": make_midi(tune(shift=1)), "beats/a.csv": text.encode()}
    np.testing.assert_allclose(clips.checked(*load(tmp_path / "rwc", files)).beats, true, atol=1e-3)


@pytest.mark.parametrize(
    ("notes", "meter"),
    [(tune(), 4), (tune(shift=1), 0), (tune(shift=2), 0), (tune(3, bars=16), 0)],
    ids=["right", "pickup", "half a bar off", "a waltz"],
)
def test_bars_are_kept_only_where_the_music_agrees(tmp_path, make_midi, notes, meter):
    assert clips.checked(*load(tmp_path, {"a.mid": make_midi(notes)})).meter == meter


@pytest.mark.parametrize(
    "notes",
    [
        tune(stretch=1.037),
        tune(stretch=4 / 3),
        tune(shift=0.5) + [(beat, 0.1, 90) for beat in range(48)],
        tune(bars=6) + tune(bars=6, shift=32),
    ],
    ids=["no click", "another tempo", "half a beat off", "a long rest"],
)
def test_wrong_grids_are_refused(tmp_path, make_midi, notes):
    with pytest.raises(clips.UnusableError):
        clips.checked(*load(tmp_path, {"a.mid": make_midi(notes)}))


def test_the_walk_keeps_to_its_step_and_uses_it():
    factors = tempo.random_walk(2000, 0.02, RNG(0))
    steps = abs(factors[1:] / factors[:-1] - 1)
    assert factors[0] == 1 and 0.019 < steps.max() < 0.02
    assert (tempo.random_walk(50, 0, RNG(0)) == 1).all()


def test_retiming_keeps_each_note_at_its_place_in_the_beat():
    notes = np.array([[10.25, 11.0, 60, 90], [10.75, 11.5, 62, 90]])
    piece = Piece((Part(0, False, notes, np.empty((0, 3))),), np.array([10, 10.5, 11]), np.ones(3))
    moved = tempo.retimed(piece, np.array([1, 2]))
    np.testing.assert_allclose(moved.beats, [0, 0.5, 0.75])
    np.testing.assert_allclose(moved.notes[:, :2], [[0.25, 0.75], [0.625, 1.0]])


def test_onsets_are_given_only_for_sharp_attacks():
    notes = np.array([[1, 2, 60, 90], [1.01, 2, 64, 90], [1.5, 2, 67, 90]])
    piano, strings = (
        Piece((Part(program, False, notes, np.empty((0, 3))),), np.arange(3), np.ones(3))
        for program in (0, 48)
    )
    assert arrange.onsets_of(piano).tolist() == [1, 1.5]
    assert arrange.onsets_of(strings) is None


def test_the_test_set_shares_no_piece_with_the_training_mix():
    names = [f"folder/{i}.mid" for i in range(1000)]
    train, test = (
        {name for name in names if sources.in_partition(name, recipe.partition)}
        for recipe in (recipes.TRAINING, recipes.VARYING_TEMPO)
    )
    assert not train & test and len(train) + len(test) == 1000 and 70 < len(test) < 130
    assert all(sources.in_partition(f"moved/{name}", "test") for name in test)


def test_a_style_and_its_odd_meters_are_in_one_partition():
    for name, style in styles.STYLES.items():
        assert sources.in_partition(name, "test") == sources.in_partition(style.file, "test")


def test_a_plan_has_its_shares_and_can_grow():
    names = list(plan(recipes.TRAINING, 200))
    shares = recipes.TRAINING.shares
    share = sum(s.weight for s in shares if s.source == "rwc") / sum(s.weight for s in shares)
    assert sum(name.startswith("rwc") for name in names) == pytest.approx(200 * share, abs=2)
    assert list(plan(recipes.TRAINING, 50)) == names[:50]
    assert not set(names) & set(plan(recipes.VARYING_TEMPO, 200))


def test_archives_are_read_without_touching_the_disk(tmp_path, make_midi):
    (tmp_path / "in").mkdir()
    (tmp_path / "a.mid").write_bytes(make_midi(tune()))
    with tarfile.open(tmp_path / "in/set.tar.xz", "w:xz") as archive:
        archive.add(tmp_path / "a.mid", "../b.mid")
        archive.add(tmp_path / "a.mid", "copy.mid")
    assert sources.open_source(tmp_path / "in/set.tar.xz").names == ("../b.mid",)
    assert not (tmp_path / "b.mid").exists()
    (tmp_path / "cut.tar.xz").write_bytes((tmp_path / "in/set.tar.xz").read_bytes()[:200])
    with pytest.raises(JaxbeatError, match=r"cut\.tar\.xz: not a MIDI file, a folder or a whole"):
        sources.open_source(tmp_path / "cut.tar.xz")


@pytest.mark.skipif(not shutil.which("mma"), reason="mma is not installed")
@pytest.mark.parametrize(
    ("style", "meter"), [("waltz", 3), ("blues68", 2), ("jazz-54", 5), ("basicrock-in-7", 7)]
)
def test_mma_changes_chord_on_our_downbeats(style, meter):
    source = styles.open_styles(15)
    piece = source.load(f"stdlib/{style}", RNG(1))
    assert piece.meter == meter
    # A stretch from downbeat to downbeat holds one chord; any other stretch holds two.
    notes = np.concatenate([part.notes for part in piece.parts if not part.is_drum])
    stretches = (np.searchsorted(piece.beats[at::meter] - 0.1, notes[:, 0]) for at in range(meter))
    tones = [len(set(zip(stretch, notes[:, 2] % 12, strict=True))) for stretch in stretches]
    assert tones[0] < min(tones[1:])
    assert abs(piece.notes[:, 0].max() - piece.beats[-1]) < 1.1 * 60 / piece.bpm
    np.testing.assert_array_equal(piece.notes, source.load(f"stdlib/{style}", RNG(1)).notes)
