"""What a rendered data set is made of."""

from dataclasses import dataclass, replace

from data_prep.render.effects import FAINT_NOISE
from data_prep.render.sources import Partition


@dataclass(frozen=True)
class Share:
    source: str
    weight: float
    meter: int | None = None  # only excerpts with this many beats in a bar
    speed: tuple[float, float] = (0.9, 1.1)  # the range of the starting tempo over the piece's own


@dataclass(frozen=True)
class Recipe:
    shares: tuple[Share, ...]
    partition: Partition = "all"
    steady_sources: bool = False  # only excerpts that have no tempo changes of their own
    held_out: bool = False  # list every clip in splits/val.txt
    seconds: float = 30.0
    sample_rate: int = 22_050
    seed: int = 0
    walks: tuple[float, ...] = (0.0, 0.0, 0.005, 0.02)  # a clip draws its largest step from these
    instruments: float = 0.5  # the chance that a part changes instrument
    drop_stems: float = 0.3  # this and the rest are shares of the clips
    remix: float = 0.6
    humanise: float = 0.5
    reverb: float = 0.7
    master: float = 0.5
    noise: float = 0.3
    noise_decibels: tuple[float, float] = FAINT_NOISE
    studio: bool = False  # mix drums, band and perhaps a singer at random levels


_FOLK = (0.9, 1.5)  # these files state no tempo, and MIDI's default of 120 is slow for dances

TRAINING = Recipe(
    shares=(
        Share("rwc", 43),
        Share("rwc", 2, meter=3),
        Share("mma", 20),
        Share("mma", 6, meter=3),
        Share("pop909", 9),
        Share("freedoom", 4),
        Share("openmsx", 2),
        Share("tannerhelland", 2),
        Share("cc0_midis", 1),
        Share("asap", 5),
        Share("asap", 1, meter=3),
        Share("groove", 5),
        Share("nottingham", 3, speed=_FOLK),
        Share("nottingham", 2, meter=3, speed=_FOLK),
        Share("js_fakes", 1, speed=(0.55, 0.8)),
    ),
    partition="train",
)

# Drums alone, up to drum and bass tempi: a model that lacks them counts only the snare there.
DRUMS = Recipe(shares=(Share("groove", 1, speed=(1.1, 1.8)),), partition="train", drop_stems=0.0)

# The real training music is loud, fast and played to a click; this is what it lacks.
SOFT = Recipe(
    shares=(
        Share("rwc", 30, speed=(0.7, 1.0)),
        Share("rwc", 4, meter=3, speed=(0.75, 1.05)),
        Share("mma", 16, speed=(0.75, 1.05)),
        Share("mma", 6, meter=3, speed=(0.75, 1.05)),
        Share("pop909", 14, speed=(0.8, 1.1)),
        Share("asap", 14),
        Share("asap", 4, meter=3),
        Share("tannerhelland", 3),
        Share("nottingham", 3, speed=(0.7, 1.3)),
        Share("nottingham", 2, meter=3, speed=(0.7, 1.3)),
        Share("js_fakes", 4, speed=(0.5, 0.8)),
    ),
    partition="train",
    walks=(0.005, 0.02, 0.02, 0.04),
    instruments=0.7,
    drop_stems=1.0,
    humanise=1.0,
    reverb=0.9,
    master=0.2,
)

# Bands in a wall of noise: a model that lacks them takes distorted guitars for noise alone.
NOISY = Recipe(
    shares=(Share("rwc", 2), Share("freedoom", 2), Share("groove", 1, speed=(1.0, 1.5))),
    partition="train",
    master=1.0,
    noise=1.0,
    noise_decibels=(-3.0, 9.0),
)

# Bendrien's set is produced, sequenced music: hence full arrangements, played exactly.
VARYING_TEMPO = Recipe(
    shares=(Share("rwc", 55), Share("mma", 20), Share("freedoom", 20), Share("openmsx", 5)),
    partition="test",
    steady_sources=True,
    held_out=True,
    walks=(0.02,),
    drop_stems=0.0,
    remix=0.0,
    humanise=0.0,
    master=0.0,
    noise=0.0,
)

# From here on, every source allows commercial use. Short clips give more variety for their cost.
BANDS = Recipe(
    shares=(
        Share("band", 30, speed=(1.0, 1.0)),
        Share("odd", 3, speed=(1.0, 1.0)),
        Share("fast", 1.5, speed=(1.0, 1.0)),
        Share("jam", 13),
        Share("groove", 2, speed=(0.9, 1.5)),
        Share("mma", 14, speed=(0.95, 1.05)),
        Share("mma-pop", 18, speed=(0.95, 1.05)),
        Share("freedoom", 10),
        Share("openmsx", 6),
        Share("cc0_midis", 3),
    ),
    partition="train",
    seconds=16.0,
    seed=2,
    walks=(0.0, 0.0, 0.005, 0.01, 0.02),
    drop_stems=0.2,
    reverb=0.6,
    master=0.6,
    noise=0.4,
    noise_decibels=(-40.0, -3.0),
    studio=True,
)

HELD_OUT_BANDS = replace(
    BANDS,
    shares=tuple(Share(name, 1) for name in ("jam", "mma", "mma-pop", "freedoom")),
    partition="test",
    held_out=True,
    seed=3,
)

DRUMLESS = Recipe(
    shares=(
        Share("soloist", 45, speed=(0.8, 1.0)),
        Share("loop", 20, speed=(1.0, 1.0)),
        Share("nottingham", 10, speed=(0.7, 1.5)),
        Share("nottingham", 5, meter=3, speed=(0.7, 1.5)),
        Share("js_fakes", 8, speed=(0.5, 0.9)),
        Share("soloist", 12, speed=(0.6, 0.8)),
    ),
    partition="train",
    seconds=16.0,
    seed=4,
    walks=(0.0, 0.005, 0.02, 0.02, 0.04),
    drop_stems=0.0,
    humanise=0.7,
    reverb=0.85,
    master=0.2,
)

# One struck or plucked instrument. Its long, ringing notes are where a model hears false onsets.
SOLOS = Recipe(
    shares=(
        Share("soloist", 3, speed=(0.6, 1.0)),
        Share("asap", 1),
        Share("pop909", 1),
        Share("nottingham", 1, speed=(0.7, 1.2)),
    ),
    partition="test",
    held_out=True,
    seconds=16.0,
    sample_rate=32_000,
    seed=5,
    instruments=0.3,
    drop_stems=0.0,
    remix=0.0,
    master=0.2,
)
