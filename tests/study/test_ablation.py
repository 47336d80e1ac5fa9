import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples/ablation.py"


def test_the_example_trains_two_variants_and_writes_their_table(songs, tmp_path, quick_compiles):
    command = [sys.executable, EXAMPLE, songs, tmp_path, "2", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    table = (tmp_path / "results/table.md").read_text(encoding="utf-8")
    assert "| targets.neighbour_weights=[] | 1 |" in table
    assert "| targets.neighbour_weights=[0.25] | 1 |" in table
    assert "Scored on 2 of 6 clips" in table and "| p |" not in table
