"""A linear probe on another model's features: python examples/feature_probe.py DATA OUT [STEPS]

Each clip in DATA has its labels and NAME.mert.npy, with a row for each 1/75 s. No audio is needed.
"""

import sys
from pathlib import Path

import flax.linen as nn
import numpy as np
from jax import Array

import jaxbeat
from jaxbeat import features, models, train


class Probe(models.Network, frozen=True, kw_only=True, tag="linear-probe"):
    def layers(self, inputs: Array, mask: Array, *, heads: int, train: bool) -> Array:
        return (
            nn.Dense(heads)(nn.LayerNorm()(inputs.reshape(len(inputs), -1))) - 3
        )  # events are rare


def main(data: str, out: str, steps: str = "2000") -> None:
    rows = np.load(min(Path(data).rglob("*.mert.npy")))
    recipe = train.recipe(
        "beats/default",
        features=features.Precomputed(name="mert", fps=75, width=rows.shape[1]),
        network=Probe(),
        augment=train.Augment(stretch=0.1),  # pitch shifts and noise need a spectrogram
        optimizer={"method": "adam", "learning_rate": 0.01},
        steps=int(steps),
    )
    run = train.fit(recipe, data=data, out=out)
    print(run.scores)
    print(jaxbeat.track_beats(arrays={"mert": rows}, model=run.system).beats)


if __name__ == "__main__":
    main(*sys.argv[1:])
