import json
from dataclasses import fields

import numpy as np
import pytest
import soundfile

from jaxbeat import JaxbeatError
from jaxbeat.cli.main import main
from jaxbeat.io.export import FORMATS
from jaxbeat.io.labels import find_labels, read_events
from jaxbeat.io.labels.coverage import is_covered
from jaxbeat.results import Beats

pytestmark = pytest.mark.filterwarnings("error::jaxbeat.errors.JaxbeatWarning")


def read(folder, text, name="a.beats", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_events(folder / name)


@pytest.mark.parametrize(
    "statement",
    [
        "# covers 0 10.5",
        "#Covers: 0.0-10.5",
        "% covers from 0 s to 10,5 s",
        "// covers 0:00 – 0:10.5  # the verse",
        '"# covers 0 10.5",,',
        "# covers,0,10.5",
        "#;covers;0;10,5",
        "# covers\t0, 10.5\t",
        "# covers 4 10.5\r\n# covers 0 4\r\n# covers 1 2",
    ],
)
@pytest.mark.parametrize("events", ["0.5\t1\r\n1.0\t2", "strength,time\r\n.9,0.5\r\n.8,1.0"])
def test_a_span_is_read_however_it_is_typed_or_saved(tmp_path, statement, events):
    for text in (f"{statement}\r\n{events}", f"{events}\r\n{statement}"):
        labels = read(tmp_path, text, encoding="utf-16")
        assert (labels.times.tolist(), labels.covered.tolist()) == ([0.5, 1.0], [[0, 10.5]])


def test_a_printed_array_and_a_file_without_events_state_spans_too(tmp_path):
    for text, times in (("# covers 0 2\n[0.5 1.  1.5]", [0.5, 1, 1.5]), ("# covers 0 2", [])):
        labels = read(tmp_path, text)
        assert (labels.times.tolist(), labels.covered.tolist()) == (times, [[0, 2]])


@pytest.mark.parametrize("comment", ["", "# cover version", "# Covered by Cash, 2002"])
def test_other_comments_leave_the_whole_clip_covered(tmp_path, comment):
    assert read(tmp_path, f"{comment}\n0.5\n1.0\n").covered is None


@pytest.mark.parametrize(
    "line",
    [
        *("# covers", "# covers 10", "# covers the verse", "# covers 0 5 10", "# covers 0 nan"),
        *("# covers 5 5", "# covers 9 3", "# covers -1 3", "# covers 0 500 ms", "# covers end end"),
        *("covers 0 10", "# covered 0 10", "0.7 # covers 0 10"),
    ],
)
def test_a_statement_that_cannot_be_read_names_its_line(tmp_path, line):
    with pytest.raises(JaxbeatError, match=r"a\.beats: line 3: .*covers"):
        read(tmp_path, f"\n0.5\n{line}\n1.0\n")


def test_spans_are_sorted(tmp_path):
    labels = read(tmp_path, "# covers 20 end\n# covers 0 3\n0.5\n", "a.kick")
    assert labels.covered.tolist() == [[0, 3], [20, np.inf]]


def test_is_covered_agrees_with_brute_force():
    spans, times = np.array([[1, 2], [3, 3.5], [6, np.inf]]), np.arange(0, 8, 0.25)
    expected = [any(start <= time <= end for start, end in spans) for time in times]
    assert is_covered(times, spans).tolist() == expected
    assert is_covered(times, None).all()


@pytest.mark.parametrize("task", ["beats", "downbeats", "onsets", "tempo"])
def test_evaluate_scores_only_inside_the_spans_of_the_reference(tmp_path, capfd, task):
    def rows(times):
        return "".join(f"{time:.2f}\t{at % 4 + 1}\n" for at, time in enumerate(times))

    right = np.arange(6, 14, 0.5)
    (tmp_path / "guess.txt").write_text("# covers 0 1\n" + rows([*right, *np.arange(15, 40, 0.3)]))
    scores = []
    for statement in ("# covers 0 14\n", ""):
        (tmp_path / "true.txt").write_text(statement + rows([*right, 50]))
        files = [str(tmp_path / name) for name in ("true.txt", "guess.txt")]
        assert main(["evaluate", task, *files, "--format=json"]) == 0
        scores.append(
            json.loads(capfd.readouterr().out)["acc1" if task == "tempo" else "f_measure"]
        )
    assert scores[0] == 1 and scores[1] < 0.5


def test_an_own_kind_of_event_is_read_as_onsets_are(tmp_path):
    audio = tmp_path / "a.wav"
    (tmp_path / "a.jams").write_text("[0.5, 1.5]")
    assert find_labels(audio, "kick") is find_labels(audio, "events") is None
    (tmp_path / "a.kick").write_text("0.5\t1\n1.0\t2\n1.5\t1\n")
    labels = read_events(find_labels(audio, "kick"), "kick")
    assert (labels.times.tolist(), labels.positions) == ([0.5, 1.0, 1.5], None)
    with pytest.raises(JaxbeatError, match="name a kind of event"):
        find_labels(audio, "drums/kick")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["beats", "onsets"])
@pytest.mark.parametrize("suffix", ["txt", "csv", "json", "jams"])
def test_spans_survive_an_export_and_the_way_back(tmp_path, kind, suffix):
    part, between, back = (tmp_path / name for name in (f"a.{kind}", f"b.{suffix}", "c.txt"))
    part.write_text("# covers 2 9\n# covers 20 end\n2.0\n2.5\n3.0\n")
    for source, target in (part, between), (between, back):
        assert main(["export", str(source), "--task", kind, "-o", str(target)]) == 0
        labels = read_events(target, kind)
        assert labels.times.tolist() == [2, 2.5, 3]
        assert labels.covered.tolist() == [[2, 9], [20, np.inf]]
    if suffix == "jams":
        import jams

        assert jams.load(str(between)).sandbox.covered == [[2, 9], [20, None]]


@pytest.mark.parametrize("format", ["audacity", "midi", "rekordbox"])
def test_a_format_that_cannot_hold_spans_refuses(tmp_path, capfd, format):
    path, folder = tmp_path / "a.beats", tmp_path / "out"
    soundfile.write(tmp_path / "a.wav", np.zeros(32_000), 8000)
    for span, status in ("2 3.5", 1), ("0 4", 0):
        path.write_text(f"# covers {span}\n2.0\n2.5\n3.0\n")
        assert main(["export", str(path), "--format", format, "-o", str(folder)]) == status
        assert ("covers only part" in capfd.readouterr().err) == bool(status)
        assert len(list(folder.glob("*"))) == 1 - status


@pytest.mark.parametrize("format", ["text", "csv", "jams"])
def test_a_partly_checked_song_says_which_part(tmp_path, analysis, format):
    def covered(*checked):
        beats = {each.name: getattr(analysis, each.name) for each in fields(Beats)}
        (tmp_path / "a").write_bytes(FORMATS[format].one(Beats(**beats | {"checked": checked})))
        return read_events(tmp_path / "a", "beats").covered

    assert covered((1, 2), (5, analysis.duration)).tolist() == [[1, 2], [5, np.inf]]
    assert covered() is covered((0, analysis.duration)) is None
