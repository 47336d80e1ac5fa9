"""What a person does on the page, and what is then in the files.

The song that opens has beats every half second from 0.25 s, in bars of four, for ten seconds.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

import jaxbeat
from jaxbeat.cli.main import main
from jaxbeat.errors import JaxbeatError
from jaxbeat.io.labels import read_events
from tests.collection.made import keep, result, write_song
from tests.review.browser import HANDLES, Page, chromium

SONG, RESULT = Path("music/<img src=x>.wav"), Path("results/<img src=x>.json")
BEATS, DOWNBEATS = np.arange(0.25, 10, 0.5), [0.25, 2.25, 4.25, 6.25, 8.25]
NAMES = "[...document.querySelectorAll('.name')].map((name) => name.textContent)"
WATCH_CLOCK = """
window.times = [];
const note = () => times.push(parseFloat(document.getElementById("clock").value.slice(2)));
document.getElementById("timeline").addEventListener("drawn", note);
"""
# The page's own mixer, rendered to samples: a loop across two parts of the song.
RENDER = """
const [beats, loop, done] = arguments;
const { about, getBytes } = await import("./page/server.js");
const { clicksOf } = await import("./page/player.js");
const parts = new Map();
for (const at of [0, 1]) parts.set(at, new Int16Array(await getBytes(`songs/0/samples/${at}`)));
const context = new OfflineAudioContext(1, 2 * (loop[1] - loop[0]), about.rate);
await context.audioWorklet.addModule("page/mixer.js");
const state = { parts, partSize: about.part, loop, place: loop[0], playing: true };
const processorOptions = { ...state, ...clicksOf({ beats }) };
new AudioWorkletNode(context, "mixer", { processorOptions }).connect(context.destination);
done([...(await context.startRendering()).getChannelData(0)]);
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        page = Page(driver)
        yield page
        page.server.shutdown()


@pytest.fixture
def blank(browser, start):
    yield browser
    browser.settle()
    faults = [line for line in browser.driver.get_log("browser") if line["source"] != "network"]
    browser.driver.get("about:blank")
    assert faults == []


@pytest.fixture
def page(blank, start):
    blank.show(start())
    blank.until("$('#tally').textContent == '4 songs · 1 failed' && $('#clock').value")
    blank.settle()
    return blank


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(path, content):
        raise JaxbeatError(f"{path}: cannot be written: No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("jaxbeat.review.library.write_bytes", refuse)
        yield patch


def saved(path=RESULT):
    return jaxbeat.read(path)[0]


def checked_songs():
    return [Path(each.file).name for each in jaxbeat.read("results") if each.checked]


def export(*options):
    return main(["export", "results", "--format", "dataset", "-o", "data", *options])


def test_songs_are_corrected_and_accepted_by_keys(page):
    assert page.value(NAMES) == ["<img src=x>.wav", "new.wav", "sure.wav", "broken.mp3"]
    assert page.value("document.images.length") == 1  # the icon

    page.press("k")  # which clears only a passage, and none is selected
    page.press("h", "d", "d", "z", "o", "m", ".", Keys.ENTER)
    page.says("#title", "new")
    song = saved()
    assert (song.bpm, song.meter, song.beats[0], song.checked) == (120, 3, 0.005, ((0, 10),))

    page.has_tempo(100)
    page.press("3")
    page.has_tempo(150)
    page.press("2")
    page.has_tempo(100)
    page.press(Keys.RIGHT, Keys.RIGHT, "1", "b", "93,5", Keys.ENTER)
    page.has_tempo(93.5)
    page.driver.refresh()
    page.has_tempo(93.5)
    page.press("z")
    page.has_tempo(100)
    page.press(Keys.DOWN, Keys.DOWN, Keys.DOWN)
    page.says("#problem", "broken.mp3: ")


def test_the_mouse_edits_beats_and_selects_a_passage_that_loops(page):
    ActionChains(page.driver).key_down(Keys.ALT).perform()
    page.drag(2.25, 2.4)
    ActionChains(page.driver).key_up(Keys.ALT).perform()
    page.settle()
    page.point(4.25).double_click().perform()
    page.point(6.0).double_click().perform()
    page.drag(8.0, 8.5)
    page.says("#scope", "0:08.0 to 0:08.5")
    page.press("l", " ")
    page.driver.execute_script(WATCH_CLOCK)
    page.until("times.some((time, at) => time < times[at - 1])")
    times = page.value("times")
    page.press(Keys.ENTER)
    page.says("#status", "% checked")
    expected = sorted({*BEATS, 2.4, 6.0} - {2.25, 4.25})
    np.testing.assert_allclose(saved().beats, expected, atol=0.02)
    np.testing.assert_allclose(saved().checked, [(8, 8.5)], atol=0.02)
    # The mouse lands on whole pixels, so the loop can start at 7.982, which the clock shows as
    # 7.98. Its bounds are therefore the passage's own, in hundredths.
    start, end = np.round(saved().checked[0], 2)
    assert start <= min(times) < max(times) <= end, times


def test_clicks_and_loops_are_exact_to_the_sample(page):
    beats, loop = [5.9, 5.9437], [260_001, 264_500]
    mix = np.array(page.driver.execute_async_script(RENDER, beats, loop))
    song = soundfile.read("music/<img src=x>.wav")[0][loop[0] : loop[1]]
    clicks = mix - 0.6 * np.tile(song, 2)
    sounding = np.flatnonzero(np.abs(clicks) > 1e-4)
    starts = sounding[np.diff(sounding, prepend=-100) > 50]
    once = [round(time * 44_100) - loop[0] for time in beats]
    assert starts.tolist() == once + [start + len(song) for start in once]


def test_a_dragged_beat_tracks_the_song_again_except_where_it_is_checked(blank, start):
    keep(result(beat_confidence=0.1, checked=((0.0, 2.0),)), RESULT, SONG)
    blank.show(start())
    blank.drag(6.25, 6.5, HANDLES)
    blank.wait(lambda: saved().corrected)
    assert (saved().checked, saved().beats[:4].tolist()) == (((0, 2),), BEATS[:4].tolist())
    np.testing.assert_allclose((saved().beats[4:] + 0.1) % 0.5, 0.1, atol=0.02)


def test_k_or_x_and_then_a_make_no_false_downbeat(page):
    page.drag(3.1, 5.0)  # from the third beat of one bar to the second of the next
    page.press("k", Keys.ESCAPE)
    page.settle()
    for time in (3.25, 3.75, 4.25, 4.75):
        page.point(time).click().send_keys("a").perform()
        page.settle()
    page.point(6.25).click().send_keys("x", "a", Keys.ENTER).perform()
    page.says("#title", "new")
    np.testing.assert_allclose(saved().downbeats, DOWNBEATS, atol=0.02)
    np.testing.assert_array_equal(saved().positions, result().positions)


def test_enter_in_the_search_opens_the_song_that_was_found(page):
    page.press(".", "/", "sure", Keys.ENTER)
    page.says("#title", "sure")
    page.settle()
    page.press_at_once("Enter", " ")  # Enter starts the song
    page.says("#notice", "Listen first")
    assert checked_songs() == []
    page.listen()
    page.press(Keys.ENTER)
    page.says("#notice", "The search hides 2 more")
    assert checked_songs() == ["sure.wav"]


def test_a_second_enter_checks_nothing_that_was_not_heard(page):
    page.drag(1.0, 2.0)
    page.press(".", Keys.ENTER)
    page.says("#status", "% checked")
    page.press_at_once("Enter", " ")
    page.settle()
    np.testing.assert_allclose(saved().checked, [(1, 2)], atol=0.02)
    page.press_at_once(".", "Enter", "Enter")
    page.says("#title", "new")
    page.settle()
    page.press(Keys.ENTER)
    page.settle()
    assert checked_songs() == [SONG.name]


def test_enter_does_not_accept_what_a_refused_correction_left(page, full_disk):
    page.press("h")
    page.says("#failure", "No space left on device")
    full_disk.undo()
    page.listen()
    page.press(Keys.ENTER)
    page.says("#notice", "was not saved")
    page.press_at_once("d", "d", "Enter")
    page.says("#notice", "480 BPM")
    page.settle()
    assert (saved().bpm, saved().checked, page.shown("#failure")) == (240, (), "")


def test_taps_and_then_enter_accept_nothing_unheard_and_change_nothing_later(page):
    page.press_at_once(("t", 1.2), ("t", 0.8), ("t", 0.4), "Enter", playing_at=1.5)
    page.settle()
    assert saved().bpm == pytest.approx(150, rel=0.1)
    assert (saved().checked, page.shown("#title")) == ((), SONG.stem)
    page.press("z")  # the whole run
    page.has_tempo(120)
    page.press("y")
    page.settle()
    tapped = saved().beats
    page.press_at_once("t", "Enter", playing_at=page.time + 1.5)
    page.says("#title", "new")
    page.settle()
    assert (saved().beats.tolist(), saved().checked) == (tapped.tolist(), ((0, 10),))


def test_x_deletes_no_beat_that_is_out_of_view(page):
    page.press("+", "+")
    page.point(5).scroll_from_origin(ScrollOrigin.from_viewport(800, 300), 2000, 0).perform()
    page.press("x")
    page.says("#notice", "out of view")
    page.press(Keys.RIGHT, "-", "-")
    page.press_at_once("x", "x")  # both name the same beat
    page.settle()
    np.testing.assert_array_equal(saved().beats, BEATS[1:])


def test_nudging_loses_no_beat(blank, start):
    keep(before := result(first=0, beat_confidence=0.1), RESULT, SONG)
    blank.show(start())
    blank.press(",")
    blank.settle()
    assert saved().beats[:2].tolist() == [0, 0.495]
    blank.press_at_once(*"," * 9, *"." * 10)
    blank.settle()
    np.testing.assert_array_equal(saved().beats, before.beats)
    blank.drag(2, 4)
    blank.press_at_once(*"," * 14)  # which takes the first beat out of the passage
    blank.settle()
    np.testing.assert_allclose(before.beats - saved().beats, [0] * 4 + [0.07] * 4 + [0] * 12)


def test_a_drag_from_bar_line_to_bar_line_selects_that_bar_alone(page):
    page.drag(2.25, 4.25)
    page.press("k")
    page.settle()
    np.testing.assert_array_equal(saved().beats, np.delete(BEATS, [4, 5, 6, 7]))


def test_the_boxes_are_those_of_the_passage(page):
    page.drag(2.25, 6.25)
    page.press("d")
    page.has_tempo(240)
    for meter in (3, 5, 6):
        page.press("m")
        page.settle()
        assert page.value("$('#meter').value") == str(meter) == str(saved().positions[4:20].max())
    page.press(Keys.ESCAPE)
    page.has_tempo(saved().bpm)


def test_a_typed_tempo_goes_to_its_own_song_and_no_box_keeps_the_keys(page):
    page.press("b", "90", Keys.TAB)  # to the meter
    page.settle()
    assert saved().bpm == 90
    page.press("d")
    page.has_tempo(180)
    page.press("b", "70")
    page.click(".row[title='sure.wav']")
    page.wait(lambda: saved().bpm == 70)
    assert not saved("results/sure.json").corrected


def test_the_view_stays_still_while_a_passage_is_selected(page):
    page.press("+", "+")
    page.point(0.5, span=2.5).click_and_hold().send_keys(" ").perform()
    page.wait(lambda: page.time > 2.7)
    page.point(2.0, span=2.5).release().perform()
    page.says("#scope", "0:00.5 to 0:02.0")


def test_not_saved_stays_while_the_server_is_away_and_after(page):
    page.driver.set_network_conditions(offline=True, latency=0, throughput=-1)
    try:
        page.press("h")
        page.says("#failure", "Not saved")
        page.says("#away", "no longer running")
    finally:
        page.driver.delete_network_conditions()
    page.until("$('#away').hidden")
    assert "Not saved" in page.shown("#failure")
    page.press("h")
    page.has_tempo(60)
    assert not page.shown("#failure")


def test_another_tabs_change_stays_announced_and_is_not_undone_here(page):
    page.press("h")
    page.has_tempo(60)
    first, address = page.driver.current_window_handle, page.driver.current_url
    page.driver.switch_to.new_window("tab")
    page.driver.get(address)
    page.has_tempo(60)
    page.press("z", "3")
    page.has_tempo(90)
    page.driver.close()
    page.driver.switch_to.window(first)
    page.says("#failure", "Changed in another tab")
    page.press_at_once("z", "Enter", " ")
    page.says("#notice", "Listen first")
    page.until("$('#notice').hidden")  # notices have had their time
    assert "Changed in another tab" in page.shown("#failure")
    assert (saved().bpm, saved().checked) == (90, ())


def test_a_data_set_holds_just_what_is_checked(page):
    page.drag(2.25, 4.25)
    page.press(".", Keys.ENTER)
    page.says("#status", "% checked")
    assert export() == 0
    labels = Path("data", SONG.name).with_suffix(".beats")
    assert read_events(labels, "beats").covered.tolist() == [[2.19, 4.19]]
    page.press("u")
    page.says("#status", "not yet checked")
    assert export() == 0
    assert [path.name for path in Path("data").iterdir()] == [".withdrawn"]


def test_labels_for_part_of_a_song_still_cover_that_part_once_accepted(blank, start):
    Path("music/sure.beats").write_text("# covers 2 4\n2.25 1\n2.75 2\n3.25 3\n3.75 4\n")
    assert main(["export", "music/sure.beats", "--format", "json", "-o", "labelled"]) == 0
    blank.show(start("labelled", None))
    blank.press(".", Keys.ENTER)
    blank.says("#notice", "All checked")
    assert main(["export", "labelled", "--format", "dataset", "-o", "data"]) == 0
    assert read_events(Path("data/sure.beats"), "beats").covered.tolist() == [[2, 4]]


def test_no_song_borrows_the_labels_of_another_with_its_stem(blank, start):
    for folder, name in (("a", "one"), ("b", "two")):
        write_song(f"songs/{folder}/{name}.wav")
        Path(f"songs/{folder}/{name}.wav").rename(f"songs/{folder}/song.wav")
    Path("songs/a/song.wav").rename("songs/song.wav")
    np.savetxt("songs/song.beats", np.arange(0.25, 10, 0.6))
    scores = "[...document.querySelectorAll('#rows .row')].map((row) => row.lastChild.textContent)"
    blank.show(start("songs", "errors", labels="songs"), labels=True)
    blank.until("$('#tally').textContent == '2 songs'")
    assert (blank.value(NAMES), blank.value(scores)) == (["song.wav", "song.wav · b"], ["1.00", ""])
    blank.show(start("songs/b", "errors/b", labels="songs"), labels=True)
    assert blank.value(scores) == [""]


def test_a_subfolder_shares_the_corrections_of_the_whole(blank, start):
    write_song("all/album/song.wav")
    for folder, key, bpm in (("all", "h", 50), ("all/album", "3", 75), ("all", "d", 150)):
        blank.show(start(folder, None))
        blank.press(key)
        blank.has_tempo(bpm)
    assert list(Path("all").rglob("*.json")) == [Path("all/jaxbeat-results/album/song.json")]


def test_a_moved_music_folder_is_remembered(blank, start):
    keep(result(checked=((0.0, 10.0),)), RESULT, SONG)
    Path("far/away").mkdir(parents=True)
    Path("music").rename("far/away/music")
    blank.show(start("far/away/music"))
    blank.says("#tally", "1 checked")
    assert json.loads(RESULT.read_text())["location"]["relative"] == f"../far/away/{SONG}"


@pytest.mark.filterwarnings("ignore:.*it is kept, and not used")
def test_the_page_follows_songs_that_are_swapped_added_or_replaced(page):
    page.press("h", Keys.ENTER)
    page.says("#title", "new")
    page.press(Keys.UP)
    page.has_tempo(60)
    SONG.rename("music/spare")
    Path("music/sure.wav").rename(SONG)
    Path("music/spare").rename("music/sure.wav")
    page.press("3")
    page.has_tempo(90)
    page.says("#title", "sure")
    assert (saved("results/sure.json").bpm, saved().bpm, saved().corrected) == (90, 120, False)

    write_song("other.wav")
    shutil.copy("other.wav", "music/sure.wav")
    page.press("d")
    page.says("#failure", "another sound")
    page.says("#aside-count", "1")
    page.has_tempo(100)
    assert not saved("results/sure.json").corrected
    assert json.loads(Path("results/sure.kept-1.json").read_text())["bpm"] == 90

    write_song("music/later.wav")
    page.until("$('#tally').textContent == '5 songs · 1 failed'")


def test_a_first_visit_opens_the_most_doubtful_song(blank, start):
    for percent in (10, 20, 5):
        write_song(f"fresh/{percent}.wav")
    blank.show(start("fresh", None))
    blank.until("$('#title').textContent == '5'")


def test_a_damaged_result_is_set_aside_on_request(page):
    RESULT.write_text('{"beat_model": "default", "corrected": true, "bea')
    page.says("#problem", "bad JSON")
    page.says("#retry", "Set it aside")
    page.click("#retry")
    page.has_tempo(100)
    assert Path(f"{RESULT}.damaged-1").read_text().endswith("bea")


@pytest.mark.parametrize("width", [500, 900])
def test_nothing_overflows_a_narrow_window(page, width):
    page.driver.set_window_size(width, 700)
    try:
        page.until(f"innerWidth <= {width}")
        parts = "[...document.querySelectorAll('body, main, .row')]"
        assert page.value(f"{parts}.every((part) => part.scrollWidth <= part.clientWidth)")
        assert page.value("$('#timeline').clientWidth") > 440
    finally:
        page.driver.set_window_size(1280, 800)
