"""An ablation with its table: python examples/ablation.py DATA OUT [STEPS] [SEEDS]

Does a small onset network gain from targets that also mark the frames beside each onset?
Stop it at any time; the same command resumes.
"""

import sys

from jaxbeat import study, train


def main(data: str, out: str, steps: str = "3000", seeds: str = "3") -> None:
    recipe = train.recipe(
        "onsets/cnn",
        features={"sizes": [2048]},
        network={"dense": 32},
        # Test on one fold: of the data's own, or else of four. To cross-validate, give `folds`.
        data={"folds": 4, "prefer_folds": True},
        steps=int(steps),
        validations=1,
    )
    vary = {"targets.neighbour_weights": [[], [0.25]]}
    runs = study.sweep(recipe, vary=vary, seeds=int(seeds), data=data, out=f"{out}/runs")
    table = study.compare(runs, data=data)
    table.save(f"{out}/results")
    print(table)


if __name__ == "__main__":
    main(*sys.argv[1:])
