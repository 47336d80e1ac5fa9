"""`make table NAME=beat-this`: the two main tables of Foscarin, Schlüter and Widmer (2024)."""

from pathlib import Path

from experiments.tables.run import FOLDS
from jaxbeat import JaxbeatError, study, train

# A table's name, and the recipe of each of its rows.
RECIPES = {"beat-this": "beats/beat-this", "beat-this-small": "beats/beat-this-small"}
_TEST_SET = "gtzan"


def reproduce(recipe: str | Path, data: Path, out: Path, steps: int | None = None) -> str:
    """Table 1 cross-validates on 15 sets. For Table 2 they all train, and GTZAN tests."""
    corpus = data / "beat-this" if (data / "beat-this").is_dir() else data
    if not (corpus / _TEST_SET).is_dir():
        raise JaxbeatError(f"{corpus}: lacks the corpus; get it with `make data SETS=beat-this`")

    def holding_out(folds: int) -> train.Recipe:
        budget = {} if steps is None else {"steps": steps}
        return train.recipe(recipe, data={"prefer_folds": True, "held_out_folds": folds}, **budget)

    name = Path(recipe).stem
    folded = study.sweep(
        {name: holding_out(1)}, data=corpus, out=out / "folds", seeds=1, folds=len(FOLDS)
    )
    final = study.sweep({name: holding_out(0)}, data=corpus, out=out / "final")

    clips = study.clips(corpus)
    others = [clip for clip in clips if clip.data_set != _TEST_SET]
    # The authors leave out the six clips of GTZAN that have no downbeats.
    tests = [clip for clip in clips if clip.data_set == _TEST_SET and clip.positions is not None]
    first, second = study.compare(folded, data=others, by="set"), study.compare(final, data=tests)
    first.save(out / "table-1")
    second.save(out / "table-2")
    versions = sorted({path.read_text().strip() for path in corpus.glob("*/LABELS")})
    parts = ["## Table 1: 8-fold cross-validation\n", first, "## Table 2: GTZAN\n", second]
    return "\n".join([*map(str, parts), *(f"Labels: {version}" for version in versions)])
