"""The entry point: commands, and the exit status for each kind of failure."""

import gc
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from jaxbeat import __version__
from jaxbeat.cli import commands, console, evaluate
from jaxbeat.errors import JaxbeatError, OptionError

_FAILED, _WRONG_USAGE = 1, 2
# What a shell reports for a program that the signal killed.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def program() -> int:
    """`main` in a process of its own, where collecting imported objects would only cost time."""
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    # cyclopts takes a lone hyphen for an option; as a Path, "./-" is the same thing.
    given = sys.argv[1:] if argv is None else argv
    arguments = ["./-" if argument == "-" else argument for argument in given]
    try:
        with console.one_line_warnings():
            status = build_app()(arguments)
        sys.stdout.flush()
    except CycloptsError as error:
        console.say(" ".join(str(error).split()))
        return _WRONG_USAGE
    except JaxbeatError as error:
        console.say(str(error))
        return _WRONG_USAGE if isinstance(error, OptionError) else _FAILED
    except KeyboardInterrupt:
        console.say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        console.drop_output()
        return _PIPE_CLOSED
    lacks_command = arguments in ([], ["evaluate"])
    return _WRONG_USAGE if lacks_command else status or 0


def build_app() -> App:
    app = App(
        name="jaxbeat",
        help="Beats, downbeats, tempo and onsets from music audio.",
        version=__version__,
        default_parameter=Parameter(negative=(), json_list=False),
        result_action="return_value",
        print_error=False,
        exit_on_error=False,
        suppress_keyboard_interrupt=False,
    )
    scoring = App(name="evaluate", help="Score estimates against reference labels.", sort_key=8)
    app.command(commands.beats, sort_key=0)
    app.command(commands.tempo, sort_key=1)
    app.command(commands.onsets, sort_key=2)
    app.command(commands.analyze, sort_key=3)
    app.command("jaxbeat.cli.live:live", help="Print each beat as it is heard.", sort_key=4)
    app.command("jaxbeat.cli.review:review", help="Listen to beats, and correct them.", sort_key=5)
    app.command("jaxbeat.cli.export:export", help="Write saved results in any format.", sort_key=6)
    app.command("jaxbeat.cli.tag:tag", help="Write the BPM into songs' tags.", sort_key=7)
    for scorer in (evaluate.beats, evaluate.downbeats, evaluate.tempo, evaluate.onsets):
        scoring.command(scorer)
    app.command(scoring)
    app.command("jaxbeat.cli.train:train", help="Train a model on labelled audio.", sort_key=9)
    app.command("jaxbeat.cli.train:prepare", help="Cache features for training.", sort_key=10)
    app.command("jaxbeat.cli.study:sweep", help="Train variants, seeds and folds.", sort_key=11)
    app.command("jaxbeat.cli.study:compare", help="Score models side by side.", sort_key=12)
    app.command(
        "jaxbeat.cli.convert:convert", help="Export to ONNX, or import Beat This!", sort_key=13
    )
    app.command(commands.models, sort_key=14)
    return app
