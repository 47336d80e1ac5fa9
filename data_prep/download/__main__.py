"""`python -m data_prep.download DATA [SET...]`, which is `make data`."""

import sys
from pathlib import Path

from cyclopts import App, Parameter

from data_prep.command import run
from data_prep.download.folder import get_sets

_FOR_EVALUATION = ("ballroom", "gtzan", "guitarset")

app = App(
    name="python -m data_prep.download", default_parameter=Parameter(negative=()), version_flags=()
)


@app.default
def main(data: Path, /, *sets: str, labels: str | None = None, yes: bool = False) -> None:
    """Download public sets from their owners, and import them. It goes on where it stopped.

    Parameters
    ----------
    data
        The data folder. Each set gets a folder inside it.
    sets
        ballroom, gtzan and guitarset, unless you name others: beatles, midi, open-music,
        beat-this, or one of a group, such as midi/groove.
    labels
        The version of the Beat This! labels: a tag such as v1.1, a branch or a commit. By default
        that of the sets in DATA, or else v1.0, the paper's.
    yes
        Do not ask first. Only a terminal is ever asked.
    """

    def confirm() -> bool:
        is_asked = sys.stdin.isatty() and not yes
        return not is_asked or input("Download? [y/N] ").strip().lower() in ("y", "yes")

    get_sets(data, sets or _FOR_EVALUATION, labels=labels, confirm=confirm)


if __name__ == "__main__":
    run(app)
