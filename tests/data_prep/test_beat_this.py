"""The Beat This! corpus, from bundles made of our audio, to a score."""

import shutil
import zipfile

import jax
import librosa
import numpy as np
import pytest
import soundfile
from scipy.signal import stft

import jaxbeat
from data_prep.importers.beat_this import import_beat_this
from data_prep.importers.formats import beat_this_beats
from experiments.evaluation.evaluate import evaluate
from experiments.synthetic import synth
from jaxbeat.cli.main import main
from jaxbeat.data.dataset import find_clips
from jaxbeat.data.frame_cache import FrameCache
from jaxbeat.data.spectrograms import FEATURES

RATE = 22_050
SETS = {"ballroom": [f"op.{n}_&#1" for n in range(8)], "smc": ["smc_1"], "gtzan": ["g_0", "g_1"]}
NARROW = """
extends = "beats/xl"
steps = 60
batch = 4
validations = 1
precision = "float32"
data.crop_seconds = 3.0
optimizer = { method = "adam", learning_rate = 0.01 }
system.network = { stem_channels = [4, 4], width = 16, depth = 1, attention_heads = 2, reach = 25 }
"""

pytestmark = pytest.mark.usefixtures("quick_compiles")


def their_spectrogram(samples):
    """torchaudio's MelSpectrogram with the authors' settings, by SciPy and librosa."""
    *_, scaled = stft(samples, nperseg=1024, noverlap=1024 - 441, boundary="even", padded=False)
    spectrum = 512 * np.abs(scaled)  # SciPy divides by the sum of its Hann window
    filters = librosa.filters.mel(sr=RATE, n_fft=1024, n_mels=128, fmin=30, fmax=11_000, norm=None)
    return np.log1p(1000 * filters @ spectrum / np.sqrt(1024)).T


def song(seed):
    return synth.song(bpm=90 + 5 * seed, seconds=10.0, seed=seed, sample_rate=RATE)


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    folder, seeds = tmp_path_factory.mktemp("downloads"), iter(range(99))
    with zipfile.ZipFile(folder / "beat_this_annotations.zip", "w") as labels:
        for name, tracks in SETS.items():
            bundle, bars = {}, "false" if name == "smc" else "true"
            labels.writestr(f"v1/{name}/info.json", f'{{"has_downbeats": {bars}}}')
            for track in tracks:
                music = song(next(seeds))
                bundle[f"{track}/track"] = their_spectrogram(music.samples).astype(np.float16)
                bundle[f"{track}/track_ps1"] = np.zeros((3, 128), np.float16)
                rows = "".join(map("{}\t{}\n".format, music.beats, music.positions))
                labels.writestr(f"v1/{name}/annotations/beats/{track}.beats", rows)
            np.savez(folder / f"{name}.npz", **bundle)
            if name != "gtzan":
                parts = [f"{t}\t{'val' if i == 7 else 'train'}\n" for i, t in enumerate(tracks)]
                labels.writestr(f"v1/{name}/single.split", "".join(parts))
                folds = [f"{track}\t{index}\n" for index, track in enumerate(tracks)]
                labels.writestr(f"v1/{name}/8-folds.split", "".join(folds))
    with zipfile.ZipFile(folder / "gtzan.zip", "w") as published:
        published.write(folder / "gtzan.npz", "gtzan.npz")
    (folder / "gtzan.npz").unlink()
    return folder


@pytest.fixture(scope="module")
def corpus(downloads, tmp_path_factory):
    out = tmp_path_factory.mktemp("data") / "beat-this"
    report = import_beat_this(downloads, out)
    assert (len(report.imported), report.failures, report.without_audio) == (11, [], [])
    return out


@pytest.mark.slow
def test_the_front_end_equals_librosas_but_where_a_window_passes_the_end():
    samples = song(0).samples + np.random.default_rng(0).uniform(-0.1, 0.1, 10 * RATE).astype("f")
    ours = jax.jit(lambda x: FEATURES.finish(FEATURES.analyse(x), None))(samples)[..., 0]
    np.testing.assert_allclose(ours[:-1], their_spectrogram(samples)[:-2], atol=2e-3)


def test_a_bundle_gives_the_frames_that_its_audio_would(corpus, tmp_path):
    soundfile.write(tmp_path / "a.wav", song(8).samples, RATE, "FLOAT")
    stored, heard = (
        FrameCache(FEATURES).frames_of(path, path.name).read(0, 499)
        for path in (corpus / "smc/smc_1.npy", tmp_path / "a.wav")
    )
    # The cache keeps bfloat16, in which two close values may be rounded one step apart.
    np.testing.assert_allclose(stored, heard, rtol=2**-7, atol=1e-5)


def test_both_splits_are_theirs_and_gtzan_always_tests(corpus):
    def held_out(**options):
        clips, problems = find_clips(corpus, "beats", **options)
        assert (len(clips), problems) == (11, [])
        assert [clip.name for clip in clips if clip.labels.positions is None] == ["smc_1"]
        return {clip.name: clip.role for clip in clips if clip.role != "train"}

    gtzan = {"g_0": "test", "g_1": "test"}
    assert held_out(fold=0) == gtzan | {"op.7_&#1": "val"}
    assert held_out(fold=3, prefer_folds=True, held_out=1) == gtzan | {"op.3_&#1": "test"}
    assert held_out(fold=0, prefer_folds=True, held_out=0) == gtzan


@pytest.mark.slow
def test_a_narrow_xl_learns_from_bundles_is_scored_and_runs_on_audio(corpus, tmp_path):
    (tmp_path / "narrow.toml").write_text(NARROW)
    run = tmp_path / "run"
    assert main(["train", f"{tmp_path}/narrow.toml", f"--data={corpus}", f"--out={run}"]) == 0

    evaluate(corpus.parent, model=run, out=tmp_path / "eval")
    report = (tmp_path / "eval/report.md").read_text()
    assert "ballroom spectrograms val" in report
    row = next(r for r in report.split("gtzan spectrograms test")[1].splitlines() if str(run) in r)
    clips, f_measure = row.split("|")[2:4]
    assert int(clips) == 2
    assert float(f_measure.split()[0]) > 0.8

    music = song(10)
    found = jaxbeat.track_beats(music.samples, sample_rate=RATE, model=run)
    assert jaxbeat.metrics.beat_f_measure(music.beats, found.beats, skip=0) > 0.8


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("", "# covers 0 end\n"),
        ("-0.02\t1\n0.5\t2\t1\n", "0.5000\t2\n"),
        ("1\t1\n2\t3\n", "1.0000\t1\n2.0000\t2\n"),
    ],
)
def test_the_oddities_of_the_published_labels(theirs, ours):
    assert beat_this_beats(theirs, has_bars=True) == ours


def test_another_front_end_is_refused(corpus, tmp_path, capsys):
    assert main(["train", "beats/default", f"--data={corpus}", f"--out={tmp_path}"]) == 2
    assert "holds spectrograms and no audio" in capsys.readouterr().err


def test_faults_are_named_and_the_rest_is_imported(downloads, tmp_path):
    source = shutil.copytree(downloads, tmp_path / "source")
    (source / "smc.npz").unlink()
    (source / "gtzan.zip").write_bytes((source / "gtzan.zip").read_bytes()[:1000])
    good, names = np.ones((9, 128), np.float16), SETS["ballroom"]
    arrays = [good, good.T, good * np.nan, np.array([{}])]
    np.savez(
        source / "ballroom.npz", **{f"{n}/track": a for n, a in zip(names, arrays, strict=False)}
    )
    report = import_beat_this(source, tmp_path / "out")
    assert report.imported == names[:1]
    assert report.without_audio == [*names[4:], "the set smc"]
    causes = ["of shape (128, 9)", "values that no", "allow_pickle", "gtzan.zip: damaged"]
    assert [cause in line for cause, line in zip(causes, report.failures, strict=True)] == [
        True
    ] * 4
