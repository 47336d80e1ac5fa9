"""The project's rendered data sets, by name."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from data_prep.render import composer, pulseless, recipes, simple, sources, synth
from data_prep.render.folder import Generator, generate_folder, render_folder, report
from data_prep.render.recipes import Recipe
from data_prep.render.styles import LIBRARIES, open_styles

_JAM = "jam"  # Groove's drummers, with a composed band


@dataclass(frozen=True)
class Set:
    """`clips` from the recipe's shares; or, if it has none, from `make`, in turns of `kinds`."""

    recipe: Recipe
    clips: int
    kinds: Sequence[str] = ()
    make: Generator | None = None

    @property
    def collections(self) -> set[str]:
        """The collections of MIDI files that it needs."""
        names = {"groove" if share.source == _JAM else share.source for share in self.recipe.shares}
        return names - {*LIBRARIES, *composer.KINDS}

    def render(self, midi: Path, out: Path, fonts: Sequence[Path]) -> int:
        """Make the clips that `out` lacks, and return how many those were."""
        if self.make is None:
            source = partial(open_named, midi, self.recipe.seconds)
            return render_folder(out, self.recipe, self.clips, source, fonts)
        fonts = () if self.make is simple.tones else fonts
        return generate_folder(
            out, self.recipe, self.clips, fonts, kinds=self.kinds, make=self.make
        )


def render_sets(data: Path, names: Iterable[str]) -> None:
    """Each into `data/NAME`, from the collections in `data/midi`."""
    chosen = {name: SETS[name] for name in names}
    for collection in sorted({name for one in chosen.values() for name in one.collections}):
        sources.find(data / "midi", collection)
    with ExitStack() as stack:
        for name, one in chosen.items():
            synth.library()
            fonts = synth.standard_soundfonts()
            if len(list((data / name).glob("[!.]*.flac"))) < one.clips:
                for font in fonts:  # they stay loaded from set to set
                    stack.enter_context(synth.opened(font))
            report(data / name, one.render(data / "midi", data / name, fonts), one.clips)


def open_named(midi: Path, seconds: float, name: str) -> sources.Source:
    if name in LIBRARIES:
        return open_styles(seconds, LIBRARIES[name])
    if name in composer.KINDS:
        return composer.open_composed(name, seconds)
    if name == _JAM:
        return composer.with_a_band(open_named(midi, seconds, "groove"))
    return sources.open_source(sources.find(midi, name))


_METRONOMES = Recipe((), seconds=15.0, sample_rate=32_000)
_TONES = Recipe((), seconds=2.0, sample_rate=32_000)

SETS = {
    "rendered": Set(replace(recipes.TRAINING, seed=1), 1800),
    "drums": Set(recipes.DRUMS, 150),
    "noisy": Set(recipes.NOISY, 100),
    "soft": Set(recipes.SOFT, 259),
    "varying-tempo": Set(recipes.VARYING_TEMPO, 60),
    "bands": Set(recipes.BANDS, 900),
    "bands-val": Set(recipes.HELD_OUT_BANDS, 32),
    "drumless": Set(recipes.DRUMLESS, 400),
    "solos": Set(recipes.SOLOS, 120),
    "pulseless": Set(Recipe(()), 100, pulseless.KINDS, pulseless.pulseless),
    "simple": Set(_METRONOMES, 700, simple.KINDS, simple.simple),
    "accents": Set(replace(_METRONOMES, seed=1), 300, ("accent",), simple.timbre_accents),
    "tones": Set(_TONES, 500, simple.TONE_KINDS, simple.tones),
    "pips": Set(replace(_TONES, seed=1), 1000, ("shaped",), simple.tones),
}
