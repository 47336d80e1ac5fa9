"""Learning from unlabelled clips: python examples/mean_teacher.py DATA OUT [STEPS]

DATA holds some clips with labels and many without. A teacher, which is a moving average of the
network, hears each crop clean. The network hears it noisy, and learns to agree with the teacher
(Tarvainen and Valpola, 2017).
"""

import sys
from typing import Any

import jax
import optax
from jax import Array

from jaxbeat import train


class MeanTeacher(train.Objective, frozen=True, kw_only=True, tag="mean-teacher"):
    decay: float = 0.99
    weight: float = 5.0

    def initial_state(self, params: Any) -> Any:
        return params

    def __call__(self, example: train.Example, state: Any) -> dict[str, Array]:
        noisy = example.crop()
        clean = example.crop(eq_db=0, noise_chance=0, low_pass_chance=0, masked_bands=0)
        logits = example.outputs(noisy)
        taught = example.outputs(clean, params=state, train=False)
        errors = (jax.nn.sigmoid(logits) - jax.nn.sigmoid(taught)) ** 2
        consistency = self.weight * errors.mean(where=noisy.mask[:, None])
        return example.losses(logits, noisy) | {"consistency": consistency}

    def next_state(self, state: Any, params: Any) -> Any:
        return optax.incremental_update(params, state, 1 - self.decay)

    def result(self, state: Any, params: Any) -> Any:
        return state  # the teacher becomes the model


def main(data: str, out: str, steps: str = "2000") -> None:
    recipe = train.recipe(
        "beats/default", objective=MeanTeacher(), data={"unlabelled": True}, steps=int(steps)
    )
    print(train.fit(recipe, data=data, out=out).scores)


if __name__ == "__main__":
    main(*sys.argv[1:])
