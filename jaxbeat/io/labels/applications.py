"""The formats of single programs: Sonic Visualiser, Sonic Annotator, rekordbox, and our MIDI."""

import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlparse
from xml.etree import ElementTree

import numpy as np

from jaxbeat.io.labels.parts import MOST_EVENTS, BadLabels, Document, check_count, table_of
from jaxbeat.io.limits import MAX_SECONDS

CLICK_TRACK = "jaxbeat click"
_MOST_MIDI_BYTES = 8_000_000
_ROUNDING = 0.002  # of a rekordbox marker's time and of the delay, in seconds
_BEATS = ("seconds", "position")
_Beats = list[tuple[float, int | None]]


def read_xml(text: str) -> Document:
    check_count(text.count("<") - text.count("</"), "elements", 2 * MOST_EVENTS)
    if "<!ENTITY" in text:  # they can expand to any size
        raise BadLabels("is XML that defines entities, which label files do not")
    if text.startswith("<feature>"):  # Sonic Annotator's default writer gives no root
        return _annotator_features(ElementTree.fromstring(f"<all>{text}</all>"))
    root = ElementTree.fromstring(text)
    if root.tag == "DJ_PLAYLISTS":
        return _rekordbox(_only(root.findall("COLLECTION/TRACK"), "tracks"))
    if root.tag != "sv":
        raise BadLabels("is XML, but not from Sonic Visualiser or for rekordbox")
    model = _only(root.findall("data/model[@dataset]"), "layers")
    points = root.findall("data/dataset/point")
    times = [int(point.attrib["frame"]) / float(model.attrib["sampleRate"]) for point in points]
    return _marked(times, [point.get("label") for point in points])


def read_rdf(text: str) -> Document:
    """Sonic Annotator's Turtle, in which each event is a paragraph."""
    check_count(text.count("\n\n"), "paragraphs")
    times, labels, sources = [], [], set()
    for paragraph in text.split("\n\n"):
        time = re.search(r'tl:(?:at|beginsAt) "PT([\d.]+)S"', paragraph)
        if time and "event:time" in paragraph:
            times.append(float(time[1]))
            labels.append("".join(re.findall(r'rdfs:label "+([^"]*)', paragraph)))
            sources.add(tuple(re.findall(r"(?:onTimeLine|computed_by) (\S+)", paragraph)))
    if len(sources) != 1:
        raise BadLabels(f"holds the events of {len(sources)} songs or plugins; give one a file")
    return _marked(times, labels)


def read_midi(content: bytes) -> Document:
    import mido

    if CLICK_TRACK.encode() not in content:
        raise BadLabels("is MIDI, but not a tempo map with a click track from jaxbeat")
    check_count(len(content), "bytes of MIDI", _MOST_MIDI_BYTES)
    try:
        file = mido.MidiFile(file=io.BytesIO(content))
        if [track.name for track in file.tracks[1:]] != [CLICK_TRACK]:
            raise BadLabels("is MIDI with other tracks than jaxbeat's tempo map and click")
        now, position = 0.0, None
        beats: _Beats = []
        for message in file:
            now += message.time
            if message.type == "text" and message.text.isdecimal():
                position = int(message.text)
            elif message.type == "note_on" and message.velocity:
                beats.append((round(now, 6), position))
    except (ArithmeticError, EOFError, LookupError, OSError, TypeError, ValueError) as error:
        raise BadLabels("is a damaged MIDI file") from error
    return Document({"beats": table_of(_BEATS, beats)})


def _marked(times: list[float], labels: Sequence[str | None]) -> Document:
    return Document({"events": table_of(["seconds", "label"], zip(times, labels, strict=True))})


def _only(elements: list[ElementTree.Element], kind: str) -> ElementTree.Element:
    if len(elements) != 1:
        raise BadLabels(f"holds {len(elements)} {kind}; give one a file")
    return elements[0]


def _annotator_features(root: ElementTree.Element) -> Document:
    features = root.findall("feature")
    if len(outputs := {feature.findtext("name") for feature in features}) > 1:
        raise BadLabels(f"holds {len(outputs)} plugins' outputs; give one a file")
    times = [float(feature.findtext("timestamp", "").rstrip("R")) for feature in features]
    return _marked(times, [item.findtext("label") for item in features])


def _rekordbox(track: ElementTree.Element) -> Document:
    """The grid's beats, moved from rekordbox's clock to ours if the audio file can be found."""
    from urllib.request import url2pathname

    location = url2pathname(urlparse(track.get("Location", "")).path)
    delay, doubts = 0.0, []
    is_local = not location.startswith(("//", "\\\\"))
    if is_local and os.path.isfile(location):  # noqa: PTH113, which raises on a very long name
        from jaxbeat.io.audio.rekordbox_clock import rekordbox_delay

        delay = rekordbox_delay(Path(location))
    elif location.lower().endswith((".mp3", ".m4a")):
        doubts.append(f"{location} is not there to measure, so the times may be up to 51 ms late")
    # Earlier beats lie in the encoder's lead-in.
    beats = [(max(at - delay, 0.0), n) for at, n in _grid_beats(track) if at > delay - _ROUNDING]
    return Document({"beats": table_of(_BEATS, beats)}, float(track.get("AverageBpm", "0")), doubts)


def _grid_beats(track: ElementTree.Element) -> _Beats:
    """Each marker's beats run to the next marker, and the last one's to the end of the track."""
    markers = track.findall("TEMPO")
    starts = [float(marker.attrib["Inizio"]) for marker in markers]
    beats: _Beats = []
    for at, marker in enumerate(markers):
        period = 60 / float(marker.attrib["Bpm"])
        is_last = at == len(markers) - 1
        end = float(track.attrib["TotalTime"]) if is_last else starts[at + 1] - period / 2
        if not (period > 0.01 and 0 <= starts[at] <= MAX_SECONDS and end <= MAX_SECONDS):
            raise BadLabels(f"beat grid marker {at + 1} is out of range")
        meter = int(marker.get("Metro", "4/4").partition("/")[0])
        first = int(marker.get("Battito", "1"))
        times = np.arange(starts[at], max(end, starts[at] + period / 2), period)
        check_count(len(beats) + len(times))
        beats += [(time, (first - 1 + n) % meter + 1) for n, time in enumerate(times.tolist())]
    return beats
