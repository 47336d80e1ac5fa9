import csv
import shutil
import subprocess
from pathlib import Path

import mir_eval
import numpy as np
import pytest
import soundfile
from markdown_it import MarkdownIt
from scipy import stats

import jaxbeat as library
from experiments.files import copy_model
from jaxbeat import fingerprint, study
from jaxbeat.run import runner
from jaxbeat.study import report, tables
from jaxbeat.systems import catalog
from jaxbeat.systems import seen as seen_files
from jaxbeat.systems.seen import Seen

ODD_NAME = '=[a](b) *c* _d_ `e` $f$ <i>&amp;|\\%#{}~^--"é'


def read(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def model(folder, shipped="sf", seen=()):
    copy_model(catalog.locate("onsets", shipped), Path(folder))
    if isinstance(seen, Seen):
        seen_files.write(seen, Path(folder))
    else:
        Path(folder, "seen.txt").write_text("\n".join(seen))
    return folder


def test_onsets_are_pooled_over_the_clips_that_no_model_has_seen(jaxbeat, songs):
    mine = model("mine", seen=["synthetic-000", "synthetic-001"])
    run = jaxbeat("compare", mine, "sf", "--data", songs, "--out", "r", "--baseline", "sf")
    assert run.status == 0
    assert "Scored on 4 of 6 clips" in run.out and "seen in training: 2 (mine: 2)" in run.out
    assert "Too few clips" in run.out and "One seed for every row" in run.out
    assert Path("r/table.md").read_text() == run.out
    assert Path("r/picture.png").read_bytes().startswith(b"\x89PNG")

    pairs = [
        (np.loadtxt(audio.with_suffix(".onsets")), library.detect_onsets(audio, model="sf").onsets)
        for audio in sorted(songs.glob("*.flac"))[2:]
    ]
    first, second = read("r/table.csv")
    for name, expected in library.metrics.pooled_onset_scores(pairs).items():
        assert float(first[name]) == float(second[name]) == pytest.approx(expected, abs=1e-6)
    assert (first["model"], first["p"], float(second["p_holm"])) == ("sf", "", 1)
    clips = np.array([(row["f_measure"], row["weight"]) for row in read("r/clips.csv")], float)
    assert np.average(clips[:, 0], weights=clips[:, 1]) == pytest.approx(float(first["f_measure"]))


def test_each_row_is_tested_against_the_first(jaxbeat, songs):
    run = jaxbeat("compare", "sf", "pd", model("same"), "--data", songs, "--out", "r")
    assert "Holm's correction for 2 tests" in run.out
    baseline, worse, same = read("r/table.csv")
    gap = float(worse["f_measure"]) - float(baseline["f_measure"])
    assert float(worse["difference"]) == pytest.approx(gap, abs=2e-6) and gap < 0
    assert float(worse["p"]) == stats.binomtest(6, 6).pvalue  # six clips can show no more
    assert (float(worse["p_holm"]), float(same["p_holm"])) == (2 * float(worse["p"]), 1)


def test_beats_downbeats_and_tempo(jaxbeat, songs):
    def compare(*words):
        return jaxbeat("compare", "default", *words, "--data", songs, "--out", "r")

    assert compare().status == 0
    labels = np.loadtxt(songs / "synthetic-003.beats")
    found = library.track_beats(songs / "synthetic-003.flac")

    def f_measure(truth, estimate):
        return pytest.approx(mir_eval.beat.f_measure(truth[truth >= 5], estimate[estimate >= 5]))

    assert float(read("r/clips.csv")[3]["f_measure"]) == f_measure(labels[:, 0], found.beats)
    bars = labels[labels[:, 1] == 1, 0]
    assert float(read("r/clips.csv")[3]["downbeat_f_measure"]) == f_measure(bars, found.downbeats)
    assert "| Seeds | Downbeat F |" in compare("--task", "downbeats").out
    assert float(read("r/clips.csv")[3]["f_measure"]) == f_measure(bars, found.downbeats)
    assert "| Seeds | Acc2 |" in compare("--task", "tempo", "--measure", "acc2").out
    assert "lstm-comb: finds no downbeats" in compare("lstm-comb", "--task", "downbeats").errors


def test_each_clip_is_scored_by_its_fold_and_seeds_are_repeats(jaxbeat, songs, trained):
    flags = "--vary description=a,broken,b --seeds 2 --folds 3 --out s"
    jaxbeat("sweep", "onsets/sf", "--data", songs, *flags.split())
    Path("s/onsets-sf,description=b/seed1-fold1/scores.json").unlink()
    odd_fold = next(
        job for job in trained if job.out.parts[1:] == ("onsets-sf,description=a", "seed1-fold0")
    )
    seen = (odd_fold.out / "seen.txt").read_text().split()
    model(odd_fold.out, "pd", seen)

    run = jaxbeat("compare", "s", "--data", songs, "--out", "r")
    assert "Scored on 6 of 6 clips" in run.out
    assert "description=b: 1 of 2 seeds left out" in run.out
    assert "description=broken: 2 of 2 seeds left out" in run.out
    assert "Too few seeds to tell for description=a" in run.out
    scores = np.array([row["f_measure"] for row in read("r/clips.csv")], float).reshape(3, 6)
    # Four clips are new to that fold, but it only tests on two.
    assert (scores[0] == scores[2]).all() and (scores[0] != scores[1]).sum() == 2
    assert (
        "| description=b |" in jaxbeat("compare", "s/onsets-sf,description=b", "--data", songs).out
    )


def test_a_head_of_ones_own_is_scored_against_its_own_labels(jaxbeat, songs):
    config = Path(model("kicks"), "system.json")
    config.write_text(config.read_text().replace('"onset"', '"kick"'))
    labels = Path(shutil.copytree(songs, "music"), "synthetic-000.kick")
    np.savetxt(labels, library.detect_onsets(labels.with_suffix(".flac"), model="sf").onsets)
    run = jaxbeat("compare", "kicks", "--data", "music")
    assert "| kicks | 1 | 1.000 |" in run.out and "on 1 of 1 clips" in run.out
    assert "kicks finds kick" in jaxbeat("compare", "sf", "kicks", "--data", "music").errors


def test_a_renamed_mp3_of_a_seen_clip_is_left_out_and_a_namesake_is_not(jaxbeat, songs):
    first, second, third = sorted(songs.glob("*.flac"))[:3]
    mine = model("mine", seen=Seen.of((p.stem, fingerprint.of_file(p)) for p in (first, second)))
    Path("music").mkdir()
    for source, name in (first, "new.mp3"), (third, f"{second.stem}.wav"):
        samples, rate = soundfile.read(source)
        soundfile.write(Path("music", name), samples / 2, rate)
        shutil.copy(source.with_suffix(".onsets"), Path("music", name).with_suffix(".onsets"))
    run = jaxbeat("compare", mine, "--data", "music", "--out", "r")
    assert "Scored on 1 of 2 clips" in run.out and "seen in training: 1 (mine: 1)" in run.out
    assert read("r/clips.csv")[0]["file"] == f"music/{second.stem}.wav"
    assert [output.clip.name for output in study.outputs(mine, data="music")] == [second.stem]


def test_evaluate_takes_a_system_and_gives_a_data_frame(songs):
    scores = study.evaluate(library.load("onsets", "sf"), data=songs)
    frame = scores.to_frame()
    assert list(frame["name"]) == [f"synthetic-00{number}" for number in range(6)]
    pooled = 2 * frame["hits"].sum() / (frame["estimated"] + frame["labelled"]).sum()
    assert scores.summary["f_measure"] == scores.figure().value == pytest.approx(pooled)
    table = study.compare({"flux": "sf", "phase": "pd"}, data=songs).to_frame()
    assert table.set_index("model").loc["flux", "f_measure"] == pytest.approx(pooled)


def test_recipes_with_one_seed_get_no_test(jaxbeat, songs, trained):
    for seeds, is_tested in (1, False), (3, True):
        flags = f"--vary description=a,b --folds 3 --seeds {seeds} --out s"
        jaxbeat("sweep", "onsets/sf", "--data", songs, *flags.split())
        run = jaxbeat("compare", "s", "--data", songs, "--out", "r")
        row = read("r/table.csv")[1]
        assert ("| p |" in run.out) == bool(row["p"]) == bool(row["difference_low"]) == is_tested
        assert ("so no test" in run.out) != is_tested
    Path(model("run"), "recipe.json").touch()
    assert "One seed for run, so no test" in jaxbeat("compare", "sf", "run", "--data", songs).out


def test_strangers_folds_follow_the_datas_and_get_a_warning(jaxbeat, songs):
    (Path(shutil.copytree(songs, "music")) / "splits").mkdir()
    for fold in range(3):
        Path(f"music/splits/{fold}.fold").write_text(
            f"synthetic-00{fold}\nsynthetic-00{fold + 3}\n"
        )
    for fold, shipped in enumerate(["sf", "pd"]):
        model(f"theirs/fold{fold}", shipped, Seen(complete=False))
    result = study.compare("theirs", data="music")
    assert "Left out, as seen in training: 2 (theirs: 2)." in result.notes
    assert "cannot know what theirs has seen" in str(result)
    own = [study.evaluate(shipped, data="music").rows for shipped in ("sf", "pd")]
    expected = [own[clip % 3][clip]["f_measure"] for clip in (0, 1, 3, 4)]
    assert [row["f_measure"] for row in result.scores["theirs"].rows] == expected
    model("theirs/best")
    assert "call them fold0" in jaxbeat("compare", "theirs", "--data", "music").errors


@pytest.mark.parametrize("has_audio", [True, False])
def test_predictions_are_rows_and_are_grouped(jaxbeat, has_audio):
    beats = np.column_stack([np.arange(40) / 2, np.arange(40) % 4 + 1])
    for name in ("a/rock.01", "a/jazz.01", "b/rock.01", "b/pop.02"):
        is_late = name.startswith("b/")
        files = {
            f"music/{name}.beats": beats[:, 0] if "pop" in name else beats,
            f"good/{name}.beats": beats,
            f"late/{name}.beats.txt": beats[:, 0] + 0.2 * is_late,
            f"late/{name}.downbeats.txt": beats[::8, 0],
            f"no-bars/{name}.txt": beats[:, 0],
        }
        for path, values in (files | {f"music/{name}.wav": []} if has_audio else files).items():
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(path, values)
    flags = ["--data", "music", "--out", "r"]
    run = jaxbeat("compare", "good", "late", "no-bars", *flags, "--by", "set")
    assert run.status == 0 and "Downbeats are scored on the 3 of them" in run.out
    rows = {(row["set"], row["model"]): row for row in read("r/table.csv")}
    assert [float(rows[name, "late"]["f_measure"]) for name in ("a", "b", "all")] == [1, 0, 0.5]
    every_other = mir_eval.beat.f_measure(beats[12::4, 0], beats[16::8, 0])
    assert float(rows["all", "late"]["downbeat_f_measure"]) == pytest.approx(every_other, abs=1e-6)
    assert rows["all", "no-bars"]["downbeat_f_measure"] == "" and len(read("r/clips.csv")) == 12

    Path("good/a/jazz.01.beats").unlink()
    assert "or predictions for beats: 1" in jaxbeat("compare", "good", *flags, "--by=genre").out
    assert [row["genre"] for row in read("r/table.csv")] == ["a rock", "b pop", "b rock", "all"]


def test_a_name_that_two_clips_share_gets_no_prediction(jaxbeat):
    for path in ("music/a/x.onsets", "music/b/x.onsets", "music/b/y.onsets", "p/x.txt", "p/y.txt"):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, [1.0, 2.0])
    assert [row["name"] for row in study.evaluate("p", data="music", task="onsets").rows] == ["y"]


def test_listed_genres_need_names_and_tabs_and_may_be_quoted(tmp_path):
    def genres(text):
        (tmp_path / "categories.tsv").write_text(text)
        return [clip.genre for clip in study.clips(tmp_path, "onsets")]

    for name in ("a b", "c\u0327", "d"):
        (tmp_path / f"{name}.wav").touch()
        (tmp_path / f"{name}.onsets").write_text("1.0\n")
    assert genres('a b\twind\n\n\t\n"ç"\t"bowed"\n') == ["wind", "bowed", "other"]
    for text, cause in ("a\twind\nc,bowed\n", "tsv, line 2"), ("bowed\td\n", "names no clip"):
        with pytest.raises(library.JaxbeatError, match=cause):
            genres(text)


def test_a_broken_file_is_named_and_left_out_and_scores_are_kept(jaxbeat, songs, monkeypatch):
    music = Path(shutil.copytree(songs, "music"))
    assert jaxbeat("compare", "sf", "--data", music).status == 0
    (music / "synthetic-002.flac").write_bytes(b"not audio")
    run = jaxbeat("compare", "sf", model("mine"), "--data", music, "--data", music.absolute())
    assert run.status == 1 and run.errors.count("synthetic-002.flac") == 1
    assert "Scored on 5 of 6 clips" in run.out

    (music / "splits").mkdir()
    (music / "splits/test.txt").write_text("synthetic-000\nsynthetic-001\n")
    monkeypatch.setattr(runner, "decode", None)
    assert "on 2 of 2 clips" in jaxbeat("compare", "sf", "--data", music, "--split", "test").out


def test_without_matplotlib_the_rest_is_written(jaxbeat, songs, monkeypatch):
    monkeypatch.setattr(report, "find_spec", lambda name: None)
    run = jaxbeat("compare", "sf", "--data", songs, "--out", "r")
    assert run.status == 0 and "needs matplotlib" in run.errors
    assert {path.suffix for path in Path("r").iterdir()} == {".md", ".csv", ".tex"}


@pytest.mark.parametrize(
    ("words", "status", "hint"),
    [
        ("nonesuch", 2, "unknown beats model"),
        ("sf sdc", 2, "unknown onsets model 'sdc'"),
        ("sf --measure cmlt", 2, "recall"),
        ("sf --baseline hfc", 2, "choose from 'sf'"),
        ("sf --split val", 1, "on its val list"),
        ("sf all-seen", 1, "has seen every clip (all-seen: 6)"),
    ],
)
def test_what_cannot_be_compared_gets_one_line(jaxbeat, songs, words, status, hint):
    model("all-seen", seen=[path.stem for path in songs.glob("*.flac")])
    run = jaxbeat("compare", *words.split(), "--data", songs)
    assert (run.status, run.out, len(run.errors.splitlines())) == (status, "", 1)
    assert hint in run.errors


def test_a_name_stays_text(jaxbeat, songs):
    run = jaxbeat("compare", "sf", model(ODD_NAME), "--data", songs, "--out", "r")
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(run.out)
    texts = [[child.content for child in token.children or ()] for token in tokens]
    assert [ODD_NAME] in texts
    assert read("r/table.csv")[1]["model"] == f"'{ODD_NAME}"
    assert tables.markdown(["a"], [["x|<b>\ny"]]).splitlines()[2] == r"| x\|&lt;b> y |"
    assert r"a\_b\%\textbackslash{}x \\" in tables.latex(["a_b%\\x"], [])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
def test_the_latex_compiles(tmp_path):
    rows = [[name, "−.1 (.2–.3)"] for name in (ODD_NAME, "[x]", "*y", "\\input{z}\n\\bad")]
    body = tables.latex(["Model", "F"], rows, ["a\n\\bad"])
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()
