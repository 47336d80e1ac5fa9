import io

import mido
import pytest

from data_prep.render import synth
from jaxbeat.errors import JaxbeatError


@pytest.fixture(scope="session")
def font():
    """The smallest installed soundfont, which loads fastest."""
    try:
        synth.library()
        return min(synth.installed_soundfonts(), key=lambda path: path.stat().st_size)
    except JaxbeatError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def make_midi():
    """A MIDI file written by mido, from notes of (start, length, key) in quarter notes."""

    def make(notes, meter=(4, 4), tempos=((0, 120),), channel=0):
        events = [(0, mido.MetaMessage("time_signature", numerator=meter[0], denominator=meter[1]))]
        events += [(at, mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(t))) for at, t in tempos]
        for start, length, key in notes:
            events.append((start, mido.Message("note_on", channel=channel, note=key, velocity=100)))
            events.append((start + length, mido.Message("note_off", channel=channel, note=key)))
        track, now = mido.MidiTrack(), 0
        for at, message in sorted(events, key=lambda event: event[0]):
            track.append(message.copy(time=round(at * 480) - now))
            now += track[-1].time
        stream = io.BytesIO()
        mido.MidiFile(tracks=[track], ticks_per_beat=480).save(file=stream)
        return stream.getvalue()

    return make
