import json
from pathlib import Path

import numpy as np
import pytest

BEATS = np.arange(0, 30, 0.5)


def save(name, values):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(name, np.atleast_1d(values))


def scores(run):
    assert run.status == 0
    return json.loads(run.out)


def test_beats_are_a_mean_over_files_paired_by_name(cli):
    save("ref/x/a.1.beats", BEATS)
    save("ref/x/a.1.onsets", [1])
    save("ref/b.beats", BEATS[:20])
    save("est/x/a.1.txt", BEATS + 0.05)
    save("est/b.beats.csv", BEATS[:20] + 0.1)
    run = cli("evaluate", "beats", "ref", "est", "--format", "json")
    assert list(scores(run)) == ["f_measure", "cmlc", "cmlt", "amlc", "amlt", "information_gain"]
    assert (scores(run)["f_measure"], run.errors) == (0.5, [])
    assert "f_measure         1.000" in cli("evaluate", "beats", "ref", "est", "--window", 0.2).out


def test_the_first_seconds_are_dropped_unless_asked_for(cli):
    save("a.beats", BEATS)
    save("b.beats", BEATS[10:])
    command = ("evaluate", "beats", "a.beats", "b.beats", "--format", "json")
    assert scores(cli(*command))["f_measure"] == 1
    assert scores(cli(*command, "--skip", 0))["f_measure"] == pytest.approx(100 / 110)


def test_onsets_are_summed_over_files(cli):
    save("ref/a.onsets", [1.0, 1.02, 2.5, 3.0])
    save("ref/b.onsets", [1.0])
    save("est/a.onsets", [1.01, 2.53])
    save("est/b.onsets", [])
    command = ("evaluate", "onsets", "ref", "est", "--format", "json")
    assert scores(cli(*command)) == {"f_measure": 1 / 3, "precision": 0.5, "recall": 0.25}
    assert scores(cli(*command, "--window", 0.05, "--merge", 0))["recall"] == 0.4


def test_tempo_prefers_a_bpm_file_to_the_beats(cli):
    for name, values in {"a.beats": BEATS, "a.bpm": 60, "b.beats": BEATS, "c.bpm": 90}.items():
        save(f"ref/{name}", values)
    for name, values in {"a.bpm": 121, "b.bpm": 121, "c.bpm": []}.items():
        save(f"est/{name}", values)
    command = ("evaluate", "tempo", "ref", "est", "--format", "json")
    assert scores(cli(*command)) == {"acc1": 1 / 3, "acc2": 2 / 3}
    assert scores(cli(*command, "--tolerance", 0.001)) == {"acc1": 0, "acc2": 0}


def test_downbeats_are_the_first_beats_of_bars(cli):
    for name, first in {"ref/a": 0, "est/a": 0, "ref/b": 0, "est/b": 2, "ref/c": 0}.items():
        save(f"{name}.beats", np.column_stack([BEATS, (np.arange(60) + first) % 4 + 1]))
    save("est/c.downbeats.txt", BEATS[::4])
    run = cli("evaluate", "downbeats", "ref", "est", "--format", "json")
    assert list(scores(run)) == ["f_measure", "cmlc", "cmlt", "amlc", "amlt", "information_gain"]
    assert (scores(run)["f_measure"], run.errors) == (2 / 3, [])


def test_beats_without_bars_are_not_taken_for_downbeats(cli):
    for name in ("ref/a", "est/a", "est/b"):
        save(f"{name}.beats", np.column_stack([BEATS, np.arange(60) % 4 + 1]))
    save("ref/b.beats", BEATS)
    run = cli("evaluate", "downbeats", "ref", "est")
    assert (run.status, run.out.split()[-4:]) == (0, ["files", "1", "unlabelled", "1"])
    assert "warning: ref/b.beats: has no positions" in run.errors[0]
    assert cli("evaluate", "downbeats", "est", "ref").status == 1
    assert cli("evaluate", "downbeats", "ref/b.beats", "est/b.beats").status == 1


def test_estimated_downbeats_need_no_renaming(cli):
    bars = np.column_stack([BEATS, np.arange(60) % 4 + 1])
    for name in ("ref/a.beats", "ref/b.beats", "est/a.bars.txt"):
        save(name, bars)
    save("est/a.beats.txt", BEATS)
    save("est/b.txt", BEATS[::4])
    run = cli("evaluate", "downbeats", "ref", "est", "--format", "json")
    assert (scores(run)["f_measure"], run.errors) == (1, [])
    assert cli("evaluate", "beats", "ref", "est").errors == []


@pytest.mark.parametrize(
    ("task", "header", "row", "columns"),
    [
        ("beats", "a,b\n", "{0}9,{0}", "other,time"),
        ("onsets", "", "{0}9 {0}", "end, Time"),
        ("downbeats", "", "{2},{1}", "time (ms),position"),
    ],
)
def test_a_flag_settles_columns_that_have_two_readings(cli, task, header, row, columns):
    rows = [(time, at % 4 + 1, at * 500) for at, time in enumerate(BEATS)]
    save("true.txt", np.array(rows)[:, :2])
    Path("odd.txt").write_text(header + "\n".join(row.format(*values) for values in rows))
    refused = cli("evaluate", task, "true.txt", "odd.txt")
    assert refused.status == 1 and "--estimate-columns" in refused.errors[0]
    for files, flag in (("true.txt odd.txt", "estimate"), ("odd.txt true.txt", "reference")):
        run = cli("evaluate", task, *files.split(), f"--{flag}-columns", columns, "--format=json")
        assert scores(run)["f_measure"] == 1


def test_a_flag_names_the_column_of_the_tempo(cli):
    save("true.bpm", 144)
    Path("odd.csv").write_text("title,length,speed\nsong,180,144\n")
    command = ("evaluate", "tempo", "true.bpm", "odd.csv", "--format=json")
    assert "head one `bpm`" in cli(*command).errors[0]
    assert scores(cli(*command, "--estimate-columns", "title,length,bpm"))["acc1"] == 1


def test_per_file_gives_a_row_a_file_and_the_same_total(cli):
    files = {"ref/a b": [1], "est/a b": [1], "ref/x/c": [1, 2, 3], "est/x/c": []}
    for name, times in files.items():
        save(f"{name}.onsets", times)
    assert cli("evaluate", "onsets", "ref", "est", "--per-file").out.splitlines() == [
        "f_measure  precision  recall  file",
        "1.000      1.000      1.000   a b",
        "0.000      0.000      0.000   x/c",
        "0.400      1.000      0.250   all (files 2)",
    ]
    found = scores(cli("evaluate", "onsets", "ref", "est", "--per-file", "--format", "json"))
    assert found.pop("per_file")[1] == {"file": "x/c", "f_measure": 0, "precision": 0, "recall": 0}
    assert found == scores(cli("evaluate", "onsets", "ref", "est", "--format", "json"))


def test_files_without_a_partner_or_unreadable_are_named(cli):
    for name in ("ref/a", "est/a", "ref/lonely", "est/stray", "ref/bad"):
        save(f"{name}.beats", BEATS)
    run = cli("evaluate", "beats", "ref", "est")
    assert (run.status, len(run.errors)) == (0, 3)
    assert "lonely.beats" in run.errors[1] and "stray.beats" in run.errors[2]
    Path("est/bad.beats").write_text("0.5\noops\n")
    run = cli("evaluate", "beats", "ref", "est")
    assert run.status == 1 and "bad.beats: line 2" in run.errors[-1]
    assert run.out.split()[-6:] == ["files", "1", "unpaired", "2", "unreadable", "1"]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("beats ref missing", 1, "missing: cannot be read"),
        ("onsets ref ref", 1, "no label files"),
        ("beats ref ref/a.beats", 2, "two files or two folders"),
        ("beats ref ref --window -1", 2, "--window"),
        ("tempo ref ref --tolerance 4", 2, "0.04"),
        ("chords ref ref", 2, "onsets"),
    ],
)
def test_failures_are_one_line(cli, arguments, status, cause):
    save("ref/a.beats", BEATS)
    run = cli("evaluate", *arguments.split())
    assert (run.status, run.out, len(run.errors)) == (status, "", 1)
    assert cause in run.errors[0]
