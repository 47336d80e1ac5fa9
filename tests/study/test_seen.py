import json

import pytest

import jaxbeat
from jaxbeat import fingerprint
from jaxbeat.systems import seen
from jaxbeat.systems.seen import Seen


@pytest.fixture
def sounds(songs):
    return [fingerprint.of_file(path) for path in sorted(songs.glob("*.flac"))[:3]]


def test_sound_decides_and_a_name_only_where_a_sound_is_missing(sounds):
    one, two, three = sounds
    past = Seen.of([("a", one), ("b", None)]) | Seen.of([("a", two)])
    assert past.holds("renamed", one) and past.holds("renamed", two)
    assert not past.holds("a", three) and not past.holds("new", None)
    assert past.holds("a", None) and past.holds("b", three)


def test_it_is_stored_whole_and_stays_unknown_through_a_fine_tune(sounds, tmp_path):
    past = Seen(complete=False) | Seen.of([("a\nb", sounds[0]), ("é", None), ("é", sounds[1])])
    seen.write(past, tmp_path)
    stored = seen.read(tmp_path)
    assert not stored.complete and stored == past | stored
    assert stored.holds("x", sounds[0]) and stored.holds("é", sounds[2])
    (tmp_path / "seen.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(jaxbeat.JaxbeatError, match="has format 2"):
        seen.read(tmp_path)
