import csv
import io
import json
from dataclasses import fields, replace
from itertools import pairwise
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree

import mido
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbeat.errors import JaxbeatWarning
from jaxbeat.io.audio.rekordbox_clock import rekordbox_delay
from jaxbeat.io.export import FORMATS
from jaxbeat.io.export.click import write_click
from jaxbeat.io.export.fonts import lettering
from jaxbeat.io.export.plot import _title, write_plot
from jaxbeat.io.labels import read_events, read_tempo
from jaxbeat.results import Analysis, Beats, Onsets, Stretch, Tempo

KINDS = {"beats": Beats, "onsets": Onsets, "tempo": Tempo, "analyze": Analysis}
PAIRS = [(name, command) for name, format in FORMATS.items() for command in format.commands]
NASTY = '=1+2, "a" & <b>;\x01\n$\\曲$'
NONE = np.empty(0)
NO_PULSE = {
    **dict.fromkeys(["meter", "beat_confidence", "bpm", "tempo_confidence", "other_bpm"]),
    **dict.fromkeys(["beats", "downbeats", "onsets"], NONE),
    "positions": NONE.astype(int),
    "grid": (),
}
NO_BARS = {
    **dict.fromkeys(["positions", "downbeats", "meter"]),
    "grid": (Stretch(time=0.25, bpm=120.0),),
}
CASES = {"song": {}, "no pulse": NO_PULSE, "no bars": NO_BARS}


def part(analysis, command):
    kind = KINDS[command]
    return kind(**{field.name: getattr(analysis, field.name) for field in fields(kind)})


def saved(folder, name, command, analysis):
    path = folder / f"a{FORMATS[name].suffix(command)}"
    path.write_bytes(FORMATS[name].one(part(analysis, command)))
    return path


@pytest.mark.filterwarnings("ignore:.*is not there to measure")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("name", "command"), PAIRS)
@pytest.mark.filterwarnings("ignore:.*is empty")
def test_our_readers_take_back_what_we_write(tmp_path, analysis, name, command, case):
    analysis = replace(analysis, **CASES[case])
    path = saved(tmp_path, name, command, analysis)
    is_summary = command == "analyze" and name in ("text", "csv")
    if command == "tempo" or (command == "analyze" and name not in ("audacity", "midi")):
        assert (read_tempo(path) or None) == analysis.bpm
    if command == "onsets" or (command == "analyze" and name in ("json", "jams")):
        np.testing.assert_array_equal(read_events(path, "onsets").times, analysis.onsets)
    if command in ("beats", "analyze") and not is_summary:
        labels = read_events(path, "beats")
        count = analysis.beats.size  # a rekordbox grid runs on to the end of the track
        assert labels.times.size == count + (name == "rekordbox" and count > 0)
        np.testing.assert_allclose(labels.times[:count], analysis.beats, atol=1e-6)
        if case == "song":
            np.testing.assert_array_equal(labels.positions[:count], analysis.positions)


@pytest.mark.parametrize("file", ["Dance #5", "#1; 2,5", "covers 1 2", "beats: [0.5, 1.0, 1.5]"])
@pytest.mark.parametrize("name", ["text", "csv"])
def test_no_name_of_a_song_changes_its_tempo(tmp_path, analysis, name, file):
    for command in ("tempo", "analyze"):
        song = part(replace(analysis, file=f"{file}.flac"), command)
        (tmp_path / "a").write_bytes(b"".join(FORMATS[name].many([song])))
        assert read_tempo(tmp_path / "a") == analysis.bpm


def test_text_is_what_mir_eval_reads(tmp_path, analysis):
    from mir_eval import io as mir_io

    times, labels = mir_io.load_labeled_events(saved(tmp_path, "text", "beats", analysis))
    assert (times.tolist(), labels[:3]) == (analysis.beats.tolist(), ["3", "4", "1"])
    onsets = mir_io.load_events(saved(tmp_path, "text", "onsets", analysis))
    np.testing.assert_array_equal(onsets, analysis.onsets)


def test_audacity_labels_are_points(analysis):
    assert FORMATS["audacity"].one(analysis).startswith(b"0.250\t0.250\t3\n0.750\t0.750\t4\n")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("case", CASES)
def test_jams_validates(tmp_path, analysis, case):
    import jams

    analysis = replace(analysis, file=NASTY, **CASES[case])
    loaded = jams.load(str(saved(tmp_path, "jams", "analyze", analysis)), validate=True)
    assert [each.namespace for each in loaded.annotations] == ["beat", "tempo", "onset"]
    assert [beat.time for beat in loaded.annotations[0].data] == analysis.beats.tolist()


def quarters_and_bars(content):
    """When each quarter note and each bar starts, by the tempo map alone."""
    file = mido.MidiFile(file=io.BytesIO(content))
    ticks = np.cumsum([message.time for message in file.tracks[0]]) / file.ticks_per_beat
    changes = list(zip(ticks, file.tracks[0], strict=True))
    tempi = {at: each.tempo for at, each in changes if each.type == "set_tempo"}
    signatures = {at: each.numerator for at, each in changes if each.type == "time_signature"}
    count = sum(message.time for message in file.tracks[1]) // file.ticks_per_beat + 1
    quarters, bars, now, tempo, size, next_bar = [], [], 0.0, None, None, 0
    for quarter in range(count):
        assert quarter not in signatures or quarter == next_bar
        tempo, size = tempi.get(quarter, tempo), signatures.get(quarter, size)
        quarters.append(now)
        if quarter == next_bar:
            bars.append(now)
            next_bar += size
        now += tempo / 1e6
    return np.array(quarters), np.array(bars)


def on_grid(grid, counts):
    """The result whose stretches have these numbers of beats, in bars of 4."""
    beats = np.concatenate(
        [s.time + np.arange(n) * 60 / s.bpm for s, n in zip(grid, counts, strict=True)]
    )
    positions = np.arange(len(beats)) % 4 + 1
    return beats_result(beats, positions, 4, tuple(grid))


def beats_result(beats, positions, meter, grid):
    return Beats(
        **{"file": None, "duration": beats[-1], "beat_model": "", "beat_confidence": 1},
        **{"beats": beats, "positions": positions, "downbeats": beats[positions == 1]},
        **{"meter": meter, "grid": grid},
    )


def tempi_and_clicks(content):
    messages = list(mido.MidiFile(file=io.BytesIO(content)))
    times = np.cumsum([message.time for message in messages])
    tempi = [6e7 / message.tempo for message in messages if message.type == "set_tempo"]
    return tempi, times[[message.type == "note_on" for message in messages]]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    start=st.sampled_from([0.0, 0.001, 0.21, 0.4, 1.9, 95.0]),
    bars=st.lists(st.integers(2, 7), min_size=1, max_size=12),
    pickup=st.integers(0, 1),
    seed=st.integers(0, 99),
)
def test_midi_puts_beats_on_quarters_and_downbeats_on_bar_lines(start, bars, pickup, seed):
    random = np.random.default_rng(seed)
    positions = np.concatenate([np.arange(size) + 1 for size in bars])[pickup:]
    gaps = random.uniform(0.3, 0.7, positions.size - 1)
    gaps[random.random(gaps.size) < 0.05] = 40.0
    beats = start + np.concatenate([[0], np.cumsum(gaps)])
    downbeats = beats[positions == 1]
    content = FORMATS["midi"].one(beats_result(beats, positions, bars[-1], ()))
    quarters, bar_lines = quarters_and_bars(content)
    assert all(np.abs(quarters - beat).min() < 0.002 for beat in beats)
    assert all(np.abs(bar_lines - downbeat).min() < 0.002 for downbeat in downbeats)
    if downbeats.size and gaps.max(initial=0) < 1:
        assert (bar_lines > downbeats[0] - 0.002).sum() == downbeats.size
    np.testing.assert_allclose(tempi_and_clicks(content)[1], beats, atol=0.002)


@pytest.mark.parametrize("bpm", [30, 127.3, 300])
@pytest.mark.parametrize("start", [0, 0.001, 0.02, 0.19, 0.2, 0.31, 1.9, 95])
def test_midi_has_one_tempo_after_a_lead_in_that_a_daw_accepts(start, bpm):
    result = on_grid([Stretch(time=start, bpm=bpm)], [400])
    content = FORMATS["midi"].one(result)
    (*lead_in, tempo), clicks = tempi_and_clicks(content)
    assert tempo == pytest.approx(bpm, abs=0.001)
    assert len(lead_in) <= 1
    assert all(20 <= each <= 300 for each in lead_in)
    np.testing.assert_allclose(clicks, result.beats, atol=0.003)
    np.testing.assert_allclose(
        quarters_and_bars(content)[1][-99:], result.downbeats[1:], atol=0.002
    )


@pytest.mark.parametrize(
    ("second", "extra"), [(20, 0), (20.02, 0), (19.8, 1), (20.2, 1), (31.1, 1)]
)
def test_midi_has_a_tempo_for_each_stretch_and_one_for_a_cut_between_them(second, extra):
    result = on_grid([Stretch(time=0, bpm=120), Stretch(time=second, bpm=140)], [40, 40])
    content = FORMATS["midi"].one(result)
    tempi, clicks = tempi_and_clicks(content)
    assert len(tempi) == 2 + extra
    assert (tempi[0], tempi[-1]) == pytest.approx((120, 140), abs=0.15)
    np.testing.assert_allclose(clicks, result.beats, atol=0.002)
    np.testing.assert_allclose(quarters_and_bars(content)[0][-40:], result.beats[40:], atol=0.002)


@pytest.mark.parametrize(
    ("name", "codec", "samples"),
    [("a.mp3", "libmp3lame", 1105), ("a.m4a", "aac", 1024), ("a.flac", "flac", 0)],
)
def test_rekordbox_markers_count_the_encoders_delay(
    tmp_path, analysis, encode, name, codec, samples
):
    song = encode(tmp_path / name, np.zeros(44_100), 44_100, codec)
    path = saved(tmp_path, "rekordbox", "beats", replace(analysis, file=str(song)))
    marker = ElementTree.parse(path).find("*/TRACK/TEMPO")
    assert float(marker.get("Inizio")) == pytest.approx(0.25 + samples / 44_100, abs=0.0005)
    np.testing.assert_allclose(read_events(path, "beats").times[:19], analysis.beats, atol=0.0005)


def test_rekordbox_also_plays_the_frame_of_a_lame_tag_that_checks_out(tmp_path):
    soundfile.write(song := tmp_path / "a.mp3", np.zeros((44_100, 2)), 44_100)
    assert rekordbox_delay(song) == pytest.approx((1105 + 1152) / 44_100)
    content = bytearray(song.read_bytes())
    content[60] ^= 1  # in the table for seeking
    song.write_bytes(content)
    assert rekordbox_delay(song) == pytest.approx(1105 / 44_100)


def test_rekordbox_collection_opens_in_pyrekordbox(tmp_path, analysis, encode):
    from pyrekordbox.rbxml import RekordboxXml

    tags = {"title": NASTY, "artist": "Sigur Rós"}
    song = encode(tmp_path / "a b&#%é.flac", np.zeros(800), 8000, "flac", tags=tags)
    grid = (*analysis.grid, Stretch(time=5.25, bpm=90.5, position=1, meter=3))
    songs = [replace(analysis, file=str(song), grid=grid), replace(analysis, file="\udce9\x01.mp3")]
    (tmp_path / "a.xml").write_bytes(b"".join(FORMATS["rekordbox"].many(songs)))
    collection = RekordboxXml(tmp_path / "a.xml")
    track = collection.get_track(0)
    assert collection.num_tracks == 2
    assert collection.get_playlist("jaxbeat").get_tracks() == [1, 2]
    assert (track.Name, track.Artist) == (NASTY.replace("\x01\n", "��"), "Sigur Rós")
    markers = [(each.Inizio, each.Bpm, each.Metro, each.Battito) for each in track.tempos]
    assert markers == [(0.25, 120, "4/4", 3), (5.25, 90.5, "3/4", 1)]
    location = urlparse(ElementTree.parse(tmp_path / "a.xml").find("*/TRACK").get("Location"))
    assert (location.netloc, unquote(location.path)) == ("localhost", str(song))


@pytest.mark.parametrize(("bpm", "markers"), [(128.0, 1), (127.9951, 47)])
def test_a_rekordbox_grid_in_hundredths_does_not_drift(analysis, bpm, markers):
    grid = (Stretch(time=0.25, bpm=bpm, position=3, meter=4),)
    xml = FORMATS["rekordbox"].one(replace(analysis, duration=3600.0, grid=grid))
    found = ElementTree.fromstring(xml).findall("*/TRACK/TEMPO")
    assert {(each.get("Bpm"), each.get("Battito")) for each in found} == {("128.00", "3")}
    starts = [float(each.get("Inizio")) for each in found]
    spans = pairwise([*starts, 3600])
    beats = np.concatenate([np.arange(start, end - 0.1, 60 / 128) for start, end in spans])
    np.testing.assert_allclose(beats, 0.25 + np.arange(len(beats)) * 60 / bpm, atol=0.0036)
    assert len(found) == markers


def test_names_stay_text_in_a_table(analysis):
    songs = [replace(part(analysis, "tempo"), file=name) for name in (NASTY, "\udce9.mp3", "@a")]
    rows = list(csv.DictReader(io.StringIO(b"".join(FORMATS["csv"].many(songs)).decode())))
    assert [row["file"] for row in rows] == ["'" + NASTY.replace("\x01\n", "��"), "�.mp3", "'@a"]
    assert [row["bpm"] for row in rows] == ["120.0"] * 3
    assert json.loads(FORMATS["json"].one(songs[0]))["file"] == NASTY


def test_clicks_fall_on_the_beats_with_downbeats_accented(tmp_path, analysis):
    song = np.full(8000 * 12, 0.001)
    soundfile.write(tmp_path / "song.wav", song, 8000, "FLOAT")
    beats = analysis.beats + 0.74  # one of them across the edge of a block
    write_click(tmp_path / "click.wav", tmp_path / "song.wav", replace(analysis, beats=beats))
    mix, rate = soundfile.read(tmp_path / "click.wav")
    assert (mix.size, rate) == (song.size, 8000)
    assert mix[0] > 0.3
    clicks = np.stack(
        [mix[at - 1 : at + 320] - mix[0] for at in np.round(beats * rate).astype(int)]
    )
    for is_downbeat in (False, True):
        alike = clicks[(analysis.positions == 1) == is_downbeat]
        np.testing.assert_allclose(alike - alike[0], 0, atol=1e-4)
    assert (clicks[:, 0] == 0).all()
    assert clicks[2, 1] > clicks[0, 1] > 0.2


@pytest.mark.parametrize(
    ("beats", "bars", "doubted"),
    [(0.9, 0.5, None), (0.9, None, None), (0.9, 0.4, "bar lines"), (0.4, 0.3, "beats")],
)
def test_the_summary_and_the_plot_say_what_is_doubtful(analysis, beats, bars, doubted):
    result = replace(analysis, beat_confidence=beats, bar_confidence=bars)
    assert result.doubt == (doubted and f"the {doubted} may well be wrong")
    for words in (FORMATS["text"].one(result).decode(), _title(result)):
        assert words.strip().endswith(result.doubt) if doubted else "doubtful" not in words


@pytest.mark.filterwarnings("ignore:no installed font")
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("case", "frames"), [("song", 80_000), ("no pulse", 10)])
def test_plot_is_a_picture(tmp_path, analysis, case, frames):
    from matplotlib.image import imread

    soundfile.write(tmp_path / "song.wav", np.sin(np.arange(frames)), 8000)
    analysis = replace(analysis, file=NASTY, duration=frames / 8000, **CASES[case])
    activations = {"beat": (50.0, np.linspace(0, 1, frames // 160))}
    write_plot(tmp_path / "a.png", tmp_path / "song.wav", analysis, activations)
    assert imread(tmp_path / "a.png").std() > 0.05


def test_the_onsets_of_a_long_song_do_not_fill_their_panel(tmp_path, analysis):
    from matplotlib.image import imread

    soundfile.write(tmp_path / "song.wav", np.zeros(8000), 8000)
    onsets = replace(part(analysis, "onsets"), duration=120.0, onsets=np.arange(0, 120, 0.125))
    activation = (np.arange(12_000) % 12 == 0).astype(float)
    write_plot(tmp_path / "a.png", tmp_path / "song.wav", onsets, {"onset": (100.0, activation)})
    red, green = imread(tmp_path / "a.png").transpose(2, 0, 1)[:2]
    assert 0 < (green > red + 0.1).mean() < 0.02


def test_a_title_takes_letters_from_any_installed_font(tmp_path, monkeypatch):
    from fontTools.ttLib import TTFont
    from matplotlib import font_manager

    font = TTFont(font_manager.findfont("DejaVu Sans"))
    for table in font["cmap"].tables:
        if table.isUnicode():
            table.cmap[ord("夜")] = "A"
    for name in (1, 4, 6, 16):
        font["name"].removeNames(nameID=name)
        font["name"].setName("Night", name, 3, 1, 0x409)
    font.save(tmp_path / "night.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "night.ttf")])
    assert lettering("é 夜") == ("é 夜", ["DejaVu Sans", "Night"])
    with pytest.warns(JaxbeatWarning, match="no installed font has 朝"):
        assert lettering("朝夜")[0] == "<U+671D>夜"
