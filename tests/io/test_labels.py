import json
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbeat.errors import JaxbeatError, JaxbeatWarning
from jaxbeat.io.labels import find_labels, index_labels, read_events, read_tempo

pytestmark = pytest.mark.filterwarnings("error::jaxbeat.errors.JaxbeatWarning")
TIMES = [0.5, 1.0, 1.525, 2.0, 62.5]
POSITIONS = [3, 4, 1, 2, 3]


def lines(template, *, top="", end="\n", comma=False):
    rows = [
        template.format(
            t=str(t).replace(".", "," if comma else "."), x=t, p=p, n=n, bar=1 + (n > 1)
        )
        for n, (t, p) in enumerate(zip(TIMES, POSITIONS, strict=True))
    ]
    return top + end.join(rows) + end


WITH_BARS = {
    "tabs": lines("{t}\t{p}"),
    "spaces": lines("  {t}   {p} "),
    "commas": lines("{t}, {p}"),
    "whole seconds bare": lines("{x:g},{p}"),
    "semicolons": lines("{t};{p};;", comma=True, top="sep=;\nZeit;Schlag;;\n"),
    "decimal commas and spaces": lines("{t} {p}", comma=True),
    "quoted decimal commas": lines('"{t}","{p}"', comma=True),
    "title and header": lines("{t},{p}", top="01 Intro, take 2\n\ntime,beat\n,\n"),
    "comments": lines("{t}\t{p}  # sure", top="# by ear\n% 4/4\n", end="\r\n\r\n"),
    "full-width": lines("{t}\u3000{p}").replace(".", "．").replace("5", "５"),
    "old Mac": lines("{t}\t{p}", end="\r"),
    "BOM": lines("{t}\t{p}").encode("utf-8-sig"),
    "UTF-16": lines("{t}\t{p}", top="拍\n").encode("utf-16"),
    "UTF-16 without BOM": lines("{t}\t{p}").encode("utf-16-be"),
    "code page": lines("{t}\t{p}", top="Début\n").encode("cp1252"),
    "unsorted": "".join(reversed(lines("{t}\t{p}").splitlines(keepends=True))),
    "bar.beat": lines("{t}\t{bar}.{p}"),
    "bar and beat": lines("{t}\t{bar}\t{p}"),
    "position first": lines("{p}\t{t}"),
    "pandas": lines("{n},{t},{p}", top=",time,position\n"),
    "pandas under a title": lines("{n},{t},{p}", top="Song\n,0,1\n"),
    "savetxt": lines("{x:.18e} {p:.18e}"),
    "from zero": "0.5 2\n1 3\n1.525 0\n2 1\n62.5 2",
    "clock": "0:00.5 3\n0:01 4\n0:01.525 1\n00:00:02,000 2\n1:02.5 3",
    "milliseconds": "time (ms),beat\n500,3\n1000,4\n1525,1\n2000,2\n62500,3",
    "Sonic Visualiser": lines('{x:.9f},"{bar}.{p}"', top="TIME,LABEL\n"),
    "Audacity": lines("{x:.6f}\t{x:.6f}\t{p}\n\\\t100.0\t200.0"),
    "Audacity with a note": lines("{t}\t{t}\t{p}").replace("\t1\n", '\t1 "chorus; soft, 2\n'),
    "a name with a # first": lines("#{n} take,{t},{p}", top="name,time,position\n"),
    "Audacity regions": lines("{t}\t99,0\t{p}", comma=True),
    "Sonic Visualiser layer": '<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE sonic-visualiser>'
    '<sv><data><model id="1" sampleRate="8000" dataset="0"/><dataset id="0">'
    + "".join(
        f'<point frame="{t * 8000:.0f}" label="{p}"/>'
        for t, p in zip(TIMES, POSITIONS, strict=True)
    )
    + "</dataset></data></sv>",
}
WITHOUT_BARS = {
    "plain": lines("{t}"),
    "a word first": lines("beat {t}"),
    "decimal commas": lines("{t}", comma=True, top="Song, live\n"),
    "a time in a title, above a header": lines("{t}", top="Exported at 12:30\ntime\n"),
    "one line": ", ".join(map(str, TIMES)),
    "JSON list": json.dumps(TIMES),
    "words": lines("{t},New Point"),
    "confidences": lines("{t}\t0.9{n}7"),
    "a running count": lines("{t}\t1{n}"),
    "Audacity without text": lines("{t}\t{t}\t"),
    "confidence first": lines("0.7{n},{t}", top="confidence,beat\n"),
    "an empty first cell": lines("0.7{n},{t}", top="confidence,beat\n").replace("0.70", ""),
    "end first": lines("7{n}.5,{t}", top="end,begin\n"),
    "an unknown header": lines("{t};0,5", comma=True, top="Zeit;Stärke\n"),
    "index": lines("{n},{t}", top=",0\n"),
}


@pytest.mark.parametrize("kind", [*WITH_BARS, *(f"no bars: {kind}" for kind in WITHOUT_BARS)])
def test_any_spelling_gives_the_same_labels(saved, kind):
    labels = read_events(saved(WITH_BARS.get(kind) or WITHOUT_BARS[kind.removeprefix("no bars: ")]))
    assert labels.times.tolist() == TIMES
    np.testing.assert_equal(labels.positions, POSITIONS if kind in WITH_BARS else None)


@pytest.mark.parametrize("content", ["", "\n# nothing\n", "time,position\n"])
def test_an_empty_file_is_reported_unless_it_says_what_it_covers(saved, content):
    with pytest.warns(JaxbeatWarning, match=r"a\.beats: is empty"):
        assert read_events(saved(content)).times.size == 0
    assert read_events(saved(f"# covers 0 end\n{content}")).times.size == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0.5\n\n1.o\n", "line 3: '1.o' is not a time"),
        (",1\n1.5,2\n2.5,3\n", "line 1: '' is not a time"),
        ("O.5\n1.0\n", "line 1: 'O.5' is not a time"),
        ("nan\n1.0\n", "line 1: 'nan' is not a time"),
        ("0.5\nchorus\n1.0\n", "line 2: 'chorus'"),
        ("time,beat\nn/a,1\n1.0,2\n", "line 2: 'n/a'"),
        ("#VALUE!\t1\n1.0\t2\n", "line 1: '#VALUE!'"),
        ("about 0.5\t1\n1.0\t2\n", "line 1: 'about 0.5.*may be an event or a title"),
        ("about 0.500\n1.0\n1.5\n", "line 1: 'about 0.500' may be an event or a title"),
        ("Song\n~0.5\nverse\n1.0\n", "line 2: '~0.5' may be an event"),
        ('"a.wav",n/a,"3"\n,0.5,"4"\n', "line 1: .* may be an event"),
        ("1 down\n1.5 up\n", "line 1: '1 down' may be an event"),
        ("0.5\n90000.5\n", "line 2: 90000.5 is not between"),
        ("0.5\n1.0 1.5\n2.0\n", "line 2: holds several times"),
        ("1,1\n2,2\n3,3\n4,1\n", "line 1: .*decimal mark or may separate"),
        ("0,5,1\n1,25,2\n", "line 1: .*decimal mark or may separate"),
        ("500\n1000\n1500\n", "line 1: .*milliseconds"),
        ("0.5 1.1 1.6 2.2\n0.6 1.2 1.7 2.3\n", "column 1 or 3 could hold the times"),
        ("end,start (a),start (b)\n1,2,3\n", "has several columns for the time; head one `time`"),
        ("a,b\n0.70,0.5\n0.71,1.0\n0.72,1.5\n", "column 1 or 2 .* `time`, .*--estimate-columns"),
        ("Ende;Anfang\n1,75;1,5\n2,25;2,0\n", "column 1 or 2 could hold the times"),
        ("1.75 1.5\n2.25 2.0\n", "column 1 or 2 could hold the times"),
        ("0.9 2.5\n0.4 3.0\n0.8 3.5\n" * 3, "column 1 or 2 could hold the times"),
        ("1 0.9\n2 0.7\n3 0.8\n", "column 2 or 1 could hold the times"),
        ("time,position\n0,5,1\n1,0,2\n1,5,3\n", "line 2: has more cells than"),
        ("0.5;1\n1.0,2\n1.5;3\n", "line 2: '1.0,2' is not a time"),
        ("0.5 1 2\n1.1 2 1\n1.6 1 2\n2.1 2 1\n", "several columns count like bars"),
        ("just words\n", "holds no times"),
        (b"RIFF\0\0\x01\x02WAVEfmt ", "is not text"),
        ('{"beats": [0.5,', "line 1: bad JSON"),
        ('{"beats": [NaN]}', "'nan' is not a time"),
        ('{"onsets": [0.5]}', "holds no beats"),
        ("<html></html>", "is XML, but"),
    ],
)
def test_doubtful_files_name_the_line_and_the_cause(saved, content, cause):
    with pytest.raises(JaxbeatError, match=rf"a\.beats: {cause}"):
        read_events(saved(content))


@pytest.mark.parametrize(
    ("content", "times", "doubt"),
    [
        ("-0.057 2\n0.5 3\n", [0.5], "-0.057 is before the start"),
        ("-0:00.5\n-0:00.1\n0:00.5\n", [0.5], "-0.5 and 1 more are before"),
        ('{"beats": [-0.057, 0.5]}', [0.5], "-0.057 is before the start"),
    ],
)
def test_no_time_is_left_out_without_a_word(saved, content, times, doubt):
    with pytest.warns(JaxbeatWarning, match=doubt):
        assert read_events(saved(content)).times.tolist() == times


@pytest.mark.parametrize(
    "content", ["0\n0.5\n1.25\n", "0,1\n0.5,2\n1.25,3\n", "0 down\n0.5 up\n1.25 up\n", "0 0.5 1.25"]
)
def test_a_bare_zero_is_a_time(saved, content):
    assert read_events(saved(content)).times.tolist() == [0, 0.5, 1.25]


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: b"1" * 32_000_001, "32 MB"),
        (lambda: b"0.5\n" * 1_000_001, "1,000,000 lines"),
        (lambda: b"0.5 " * 1_000_001, "1,000,000 events"),
        (lambda: b"[" + b"0," * 1_000_000 + b"0]", "1,000,000 events"),
        (lambda: b"[" + b"[]," * 3_000_000 + b"[]]", "5,000,000 values"),
        (lambda: b"<sv>" + b"<a/>" * 2_000_000 + b"</sv>", "2,000,000 elements"),
    ],
)
def test_files_past_a_limit_are_refused(saved, make, limit):
    with pytest.raises(JaxbeatError, match=f"the limit of {limit}"):
        read_events(saved(make()))


@pytest.mark.parametrize("gap", ["", "nan", "?"])
def test_a_gap_in_the_positions_is_refused_where_they_are_needed(saved, gap):
    path = saved(f"0.5 1\n1.0 2\n1.5 {gap}\n2.0 4\n")
    with pytest.raises(JaxbeatError, match="line 3: lacks a position"):
        read_events(path)
    assert read_events(path, bars=False).times.tolist() == [0.5, 1, 1.5, 2]


@pytest.mark.parametrize(
    ("marks", "positions"),
    [
        ("db,4/4,0 b b b db bR b b db", [1, 2, 3, 4, 1, 2, 3, 4, 1]),
        ("b,,0 db,3/4 b b db b", [3, 1, 2, 3, 1, 2]),
        ("Beat Beat Downbeat Beat", [2, 3, 1, 2]),
    ],
)
def test_marks_for_downbeats_become_positions(saved, marks, positions):
    rows = (f"{at / 2}\t{at / 2}\t{mark}\n" for at, mark in enumerate(marks.split(), 1))
    assert read_events(saved("".join(rows))).positions.tolist() == positions


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_jams_from_the_jams_library(tmp_path):
    import jams

    document = jams.JAMS(file_metadata={"duration": 70})
    beats, onsets, tempo = (jams.Annotation(name) for name in ("beat_position", "onset", "tempo"))
    for time, position in zip(TIMES, POSITIONS, strict=True):
        value = {"position": position, "measure": 1, "num_beats": 4, "beat_units": 4}
        beats.append(time=time, duration=0, value=value)
    onsets.append(time=0.25, duration=0)
    tempo.append(time=0, duration=70, value=60, confidence=0.2)
    tempo.append(time=0, duration=70, value=120, confidence=0.8)
    document.annotations += [beats, onsets, tempo]
    path = tmp_path / "a.jams"
    document.save(str(path))
    assert read_events(path, "beats").positions.tolist() == POSITIONS
    assert read_events(path, "onsets").times.tolist() == [0.25]
    assert read_tempo(path) == 120
    assert find_labels(tmp_path / "a.mp3", "onsets") == path


@pytest.mark.parametrize(
    "content",
    [
        "123.5",
        "123,5\r\n",
        "bpm\n123.5",
        "123.5 BPM",
        "Tempo: 123,5",
        "61.75\t123.5\t0.3",
        "123.5\tsong.mp3",
        "file;bpm\nsong;123,5",
        "file,duration,bpm,tempo_confidence,other_bpm\nDance #5.flac,6.0,123.5,0.9,61.7",
        "file,duration,bpm,tempo_confidence,other_bpm\n#1 // 2%.flac,6.0,123.5,0.9,61.7",
        "title,artist,bpm\nA Song,One Band; Another,123.5",
        "123.5".encode("utf-16"),
    ],
)
def test_tempo_in_any_spelling(saved, content):
    assert read_tempo(saved(content, "a.bpm")) == 123.5


@pytest.mark.parametrize(
    "content",
    [
        *("fast", "-120", "120\n90", "60 120", "nan", "0.5", '{"bpm": ""}', '{"bpm": NaN}'),
        *("title,bpm\nsong,", "title,bpm\nsong,n/a", "file,bpm,other_bpm\nsong"),
        *("title,length,bpm\nOne, Two,180,120", "length,speed\n180,0.9"),
    ],
)
def test_bad_tempo(saved, content):
    with pytest.raises(JaxbeatError, match=r"a\.bpm: "):
        read_tempo(saved(content, "a.bpm"))


@pytest.mark.parametrize(
    "content",
    [
        "96,4.25,61.5\n96,61.5,120.0\n97,120.0,181.5\n",
        "start,end,bpm\n0.5,3.0,96\n3.0,5.5,96\n5.5,8.0,97\n",
        "0.0 120.5\n30.0 121.5\n",
    ],
)
def test_a_tempo_for_each_passage_is_not_taken_for_beats(saved, content):
    with pytest.raises(JaxbeatError, match=r"perhaps passages|could hold the times"):
        read_tempo(saved(content, "a.txt"))
    assert read_tempo(saved("time,bpm\n40.5,120\n41.0,120\n41.5,119\n", "b.txt")) is None


def test_beats_and_empty_files_state_no_tempo(saved):
    assert read_tempo(saved("60.0\n")) is None
    assert read_tempo(saved("", "a.bpm")) is None


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(text=st.text('0123456789.,;:\t \n"#e-[](){}<|bpm', max_size=30))
def test_any_text_is_read_or_refused_in_one_line(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text)
    for read in (lambda: read_events(path, "onsets"), lambda: read_tempo(path)):
        try:
            read()
        except JaxbeatError as error:
            assert "\n" not in str(error)
        except JaxbeatWarning:
            pass


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    steps=st.lists(st.sampled_from([0, 0.25, 0.5, 1, 12]), min_size=1, max_size=9),
    marks=st.sampled_from(["", "1234", "3412", "0123", "1", "21", "123456789"]),
    gap=st.sampled_from("\t ,"),
)
def test_the_quick_reader_and_the_general_one_agree(tmp_path_factory, steps, marks, gap):
    path = tmp_path_factory.getbasetemp() / "any.beats"
    rows = zip(np.cumsum(steps), cycle(marks or [""]), strict=False)
    text = "".join(f"{time:.3f}{gap}{mark}".rstrip(gap) + "\n" for time, mark in rows)

    def read(content):
        path.write_text(content)
        try:
            return vars(read_events(path))
        except JaxbeatError:
            return "refused"

    np.testing.assert_equal(read(text), read(text + "# only the general reader takes comments"))


def test_finding_labels(tmp_path, saved):
    (tmp_path / "splits").mkdir()
    for name in ["x.1 [a].beats", "x.1 [a].txt", "y.onsets.txt", "z.csv", "splits/train.txt"]:
        saved("", name)
    assert find_labels(tmp_path / "x.1 [a].ogg", "beats") == tmp_path / "x.1 [a].beats"
    assert find_labels(tmp_path / "y.ogg", "onsets") == tmp_path / "y.onsets.txt"
    assert find_labels(tmp_path / "y.ogg", "beats") is None
    expected = {"x.1 [a]": tmp_path / "x.1 [a].beats", "z": tmp_path / "z.csv"}
    assert index_labels(tmp_path, "beats") == index_labels(tmp_path, "tempo") == expected


def test_sonic_annotators_names_are_those_of_their_songs(tmp_path, saved):
    one = saved("", "a_vamp_qm-vamp-plugins_qm-barbeattracker_beats.csv")
    two = [saved("", f"b_vamp_qm-vamp-plugins_{output}.csv") for output in ("bars", "beats")]
    assert index_labels(tmp_path, "beats") == {"a": one, **{path.stem: path for path in two}}


def test_real_labels_match_numpy(real_music):
    for path in sorted([*real_music.glob("*/*.beats"), *real_music.glob("*/*.onsets")])[::8]:
        table, labels = np.loadtxt(path, ndmin=2), read_events(path)
        np.testing.assert_array_equal(labels.times, np.sort(table[:, 0]))
        np.testing.assert_equal(labels.positions, table[:, 1] if table.shape[1] > 1 else None)
