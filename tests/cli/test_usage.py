import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ("beat a.wav", "beats"),
        ("beats", "INPUT"),
        ("beats a.wav --modle x", "--model"),
        ("beats a.wav --model nonesuch", "default"),
        ("beats a.wav --format mp3", "rekordbox"),
        ("beats a.wav --min-bpm 200 --max-bpm 100", "below"),
        ("beats a.wav --meter 3/4", "3,4"),
        ("beats a.wav b.wav", "folder"),
        ("beats a.wav b.wav -o all.mid", "folder"),
        ("beats a.wav b.wav -o out --click c.wav", "one input"),
        ("beats a.wav --click c.mp3", ".wav"),
        ("beats a.wav -o picture.png", "--plot"),
        ("beats a.wav --click a.wav --force", "never replaced"),
        ("beats a.wav --shard 3/2", "1 to N"),
        ("beats a.wav --shard 0/0", "1 to N"),
        ("beats a.wav --skip-existing", "-o"),
        ("beats a.wav -o out --skip-existing --force", "not both"),
        ("beats - -o all.xml", "location"),
        ("tempo a.wav -o a.mid", "csv"),
    ],
)
def test_wrong_usage_is_one_line_that_says_what_is_allowed(cli, arguments, hint):
    run = cli(*arguments.split())
    assert (run.status, run.out, len(run.errors)) == (2, "", 1)
    assert hint in run.errors[0]
    assert list(Path().iterdir()) == []


def test_no_command_shows_the_help(cli):
    run = cli()
    assert run.status == 2 and "analyze" in run.out


def test_models_lists_a_default_for_each_task(cli):
    rows = [line.split()[:2] for line in cli("models").out.splitlines()]
    assert [task for task, name in rows if name == "default"] == ["beats", "tempo", "onsets"]


def test_help_models_and_usage_errors_do_not_import_jax():
    script = """
import sys
from jaxbeat.cli.main import main
for line in ("--help", "beats --help", "train --help", "models", "beats a --model x", "train"):
    main(line.split())
sys.exit(", ".join({"jax", "mir_eval", "matplotlib", "av"} & set(sys.modules)) or 0)
"""
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
