"""Every set that `make data` knows: where it comes from, and on what terms."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from data_prep.download.remotes import DebianPackage, Remote, Repository, WebFile, ZenodoFile
from data_prep.download.unlabelled import copy_archive, copy_asap, copy_checkout, copy_music
from data_prep.importers.beat_this import import_beat_this
from data_prep.importers.folder import Report, import_set
from data_prep.importers.sets import GTZAN_CLIP
from jaxbeat.errors import OptionError
from jaxbeat.io.audio import AUDIO_EXTENSIONS


@dataclass(frozen=True)
class PublicSet:
    name: str  # also its folder, below the data folder
    terms: str
    commercial: bool  # whether the terms clearly allow commercial use
    remotes: tuple[Remote, ...]
    install: Callable[[Path, Path], Report]  # from its downloads to its folder
    bring: str = ""  # what its owners do not publish
    kept: float = 1.3  # the size of its folder, as a multiple of its download's


def _github(name: str, commit: str, megabytes: float, *patterns: str) -> Repository:
    notices = ("/LICENSE*", "/README*", "/COPYING*")
    return Repository(f"https://github.com/{name}", commit, patterns + notices, megabytes)


def _midi(name: str, terms: str, repository: Repository, *, commercial: bool) -> PublicSet:
    install = copy_asap if name == "asap" else copy_checkout
    return PublicSet(f"midi/{name}", terms, commercial, (repository,), install)


def _game(name: str, terms: str, package: str) -> PublicSet:
    return PublicSet(f"open-music/{name}", terms, True, (DebianPackage(package),), copy_music)


# Version 1.0, with which the paper's figures were made.
BEAT_THIS_LABELS = _github(
    "CPJKU/beat_this_annotations", "c3c47fd37d3074d9f8119f18bbf460f909609f22", 1
)


def _beat_this(name: str) -> PublicSet:
    labels = replace(BEAT_THIS_LABELS, patterns=(f"/{name}/", *BEAT_THIS_LABELS.patterns))
    return PublicSet(
        f"beat-this/{name}",
        "labels MIT; the music keeps its own terms",
        False,
        (labels, ZenodoFile(13922116, f"{name}.zip")),
        lambda downloads, out: import_beat_this(downloads, out.parent),
        # Of each track, the bundles for training also hold some twenty altered copies.
        kept=1.3 if name == "gtzan" else 0.06,
    )


_AUDIO = f"(?i:{'|'.join(map(re.escape, sorted(AUDIO_EXTENSIONS)))})"
_CONTEST = "https://mtg.upf.edu/ismir2004/contest/tempoContest"
_GUITARSET = "https://zenodo.org/record/3371780/files"
_GTZAN = "https://huggingface.co/datasets/marsyas/gtzan/resolve"

# The files' addresses and checksums are mirdata's, and a test holds them to it. But GTZAN's first
# host is gone, and this copy is another archive of the same clips.
_LABELLED = (
    PublicSet(
        "ballroom",
        "CC BY-NC-SA 4.0",
        False,
        (
            WebFile(
                f"{_CONTEST}/data1.tar.gz",
                "md5:2872a3e52070bc342a4510a95e2fa0b8",
                clips=rf"(Albums|Media)-.*{_AUDIO}",
            ),
            WebFile(f"{_CONTEST}/data2.tar.gz", "md5:4a0ec5518bbb4dbf3ab02de0383b0994"),
            _github(
                "CPJKU/BallroomAnnotations",
                "1db08914a8ae15edb01f104046e30bad88effe67",
                0.6,
                "*.beats",
            ),
        ),
        partial(import_set, "ballroom"),
    ),
    PublicSet(
        "gtzan",
        "none stated; commercial recordings",
        False,
        (
            WebFile(
                f"{_GTZAN}/d2146561ecc7df707d9e6b8318885fe6a39668a2/data/genres.tar.gz",
                "sha256:b28cc067ff6199bd826f5d1a6931458586d64acae7f44b2e882b7a97af057531",
                clips=rf"{GTZAN_CLIP}{_AUDIO}",
            ),
            _github(
                "TempoBeatDownbeat/gtzan_tempo_beat",
                "fd9cafdebb6426fee41c3718791be61306323dd7",
                1,
                "/beats/",
                "/tempo/",
            ),
            _github(
                "coreyker/dnn-mgr",
                "bdad579ea6cb37b665ea6019fe1026a6ce20cbc7",
                0.1,
                "/gtzan/*_filtered.txt",
            ),
        ),
        partial(import_set, "gtzan"),
    ),
    PublicSet(
        "guitarset",
        "CC BY 4.0",
        True,
        (
            WebFile(
                f"{_GUITARSET}/audio_mono-mic.zip?download=1",
                "md5:275966d6610ac34999b58426beb119c3",
                clips=rf"0\d_.*_mic{_AUDIO}",
            ),
            WebFile(
                f"{_GUITARSET}/annotation.zip?download=1", "md5:b39b78e63d3446f2e54ddb7a54df9b10"
            ),
        ),
        partial(import_set, "guitarset"),
    ),
    PublicSet(
        "beatles",
        "none stated; commercial recordings",
        False,
        (
            WebFile(
                "http://isophonics.net/files/annotations/The%20Beatles%20Annotations.tar.gz",
                "md5:62425c552d37c6bb655a78e4603828cc",
            ),
        ),
        partial(import_set, "beatles"),
        bring="your own copies of the albums, each file named by its song's title",
    ),
)

_MIDI = (
    _midi(
        "asap",
        "CC BY-NC-SA 4.0",
        _github(
            "fosfrancesco/asap-dataset",
            "afc815c75c42e83a79c03feb6da8a35e77d4c6b8",
            100,
            "*.mid",
            "*_annotations.txt",
            "!midi_score*",
        ),
        commercial=False,
    ),
    _midi(
        "cc0_midis",
        "CC0",
        _github("m-malandro/CC0-midis", "846665068b3d1d82cd88ddcb5b6e6ddc2a3c6ba4", 0.2, "/midis/"),
        commercial=True,
    ),
    _midi(
        "freedoom",
        "BSD 3-clause",
        _github(
            "freedoom/freedoom",
            "d14dbbee3b6fbfb2c11cdb65eb61216e86d4ee85",
            4,
            "/musics/*.mid",
            "/CREDITS-MUSIC",
        ),
        commercial=True,
    ),
    PublicSet(
        "midi/groove",
        "CC BY 4.0",
        True,
        (
            WebFile(
                "https://storage.googleapis.com/magentadata/datasets/groove/"
                "groove-v1.0.0-midionly.zip",
                "sha256:651cbc524ffb891be1a3e46d89dc82a1cecb09a57c748c7b45b844c4841dcc1e",
            ),
        ),
        copy_archive,
    ),
    _midi(
        "js_fakes",
        "CC BY 4.0",
        _github("omarperacha/js-fakes", "68b476d5b265e579d87c74a68f2160f26007fa56", 1, "/midi/"),
        commercial=True,
    ),
    _midi(
        "nottingham",
        "GPL-3.0",
        _github(
            "jukedeck/nottingham-dataset",
            "0992bb6cd864f6d4b90d6663e08c0ef53ffaa08f",
            3,
            "/MIDI/*.mid",
        ),
        commercial=True,
    ),
    _midi(
        "openmsx",
        "GPL-2.0",
        _github("OpenTTD/OpenMSX", "5ecb59b97e13fe65b22014583b2c9aa46a2b9e63", 1, "/src/*.mid"),
        commercial=True,
    ),
    _midi(
        "pop909",
        "MIT, but arrangements of commercial songs",
        _github(
            "music-x-lab/POP909-Dataset",
            "d83e6edba6872a704f5d3b8b32f5cb540088dae6",
            20,
            "/POP909/*/*.mid",
            "/POP909/*/beat_midi.txt",
        ),
        commercial=False,
    ),
    _midi(
        "rwc",
        "CC BY-NC 4.0",
        _github(
            "rwc-music/rwc-annotations",
            "c2ea54214503c280db901f1e2c110c44ceefd623",
            20,
            "/01_annotations_preprocessed/MIDI_aligned/",
            "/01_annotations_preprocessed/beats/",
        ),
        commercial=False,
    ),
    _midi(
        "tannerhelland",
        "CC BY 4.0, but some arrange commercial pieces",
        _github(
            "tannerhelland/free-music", "f6bfe16f49feab2181075ab86b13b24740592aa6", 1, "/midi/"
        ),
        commercial=False,
    ),
)

# The terms are those of each package's copyright file in Debian 12.
_OPEN_MUSIC = (
    _game("asc", "GPL-2.0 or later", "asc-music"),
    _game("hedgewars", "GPL-2.0", "hedgewars-data"),
    _game("hyperrogue", "CC BY-SA 3.0, or GPL-2.0 or later", "hyperrogue-music"),
    _game("nexuiz", "GPL-2.0 or later", "nexuiz-music"),
    _game("planetblupi", "GPL-3.0 or later", "planetblupi-music-ogg"),
    _game("singularity", "CC BY-SA 3.0", "singularity-music"),
    _game("supertux", "GPL-2.0 or later", "supertux-data"),
    _game("ufoai", "CC BY 3.0, CC BY-SA 3.0, GPL-2.0 or public domain", "ufoai-music"),
    _game("warzone2100", "GPL-2.0 or later", "warzone2100-music"),
    _game("wesnoth", "GPL-2.0 or later", "?name(^wesnoth-[0-9.]+-music$)"),
)

_BEAT_THIS = (
    *("asap", "ballroom", "beatles", "candombe", "filosax", "groove_midi", "gtzan", "guitarset"),
    *("hainsworth", "harmonix", "hjdb", "jaah", "rwc", "simac", "smc", "tapcorrect"),
)

SETS = {
    public.name: public
    for public in (*_LABELLED, *_MIDI, *_OPEN_MUSIC, *map(_beat_this, _BEAT_THIS))
}


def choose(names: Iterable[str]) -> list[PublicSet]:
    """The sets of these names. `midi` stands for every `midi/NAME`, and so on."""
    chosen: dict[str, PublicSet] = {}
    for name in names:
        found = {key: public for key, public in SETS.items() if name in (key, key.split("/")[0])}
        if not found:
            known = ", ".join(dict.fromkeys(key.split("/")[0] for key in SETS))
            near = [key for key in SETS if key.endswith(f"/{name}")]
            raise OptionError(f"{name}: no such set; choose from {', '.join(near) or known}")
        chosen |= found
    return list(chosen.values())
