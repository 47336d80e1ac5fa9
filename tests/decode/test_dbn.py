from functools import partial

import jax
import numpy as np
import pytest

from jaxbeat import JaxbeatError
from jaxbeat.decode import dbn_beats, track_dbn


def full_model(intervals, transition_lambda, observation_lambda):
    """The model with every state spelled out: transition probabilities, and which are on a beat."""
    states = [(interval, step) for interval in intervals for step in range(interval)]
    moves = np.zeros((len(states), len(states)))
    for row, (interval, step) in enumerate(states):
        if step + 1 < interval:
            moves[row, row + 1] = 1
            continue
        for other in intervals:
            weight = np.exp(-transition_lambda * abs(other / interval - 1))
            moves[row, states.index((other, 0))] = weight * (weight > np.finfo(float).eps)
    on_beat = np.array([step / interval < 1 / observation_lambda for interval, step in states])
    return moves / moves.sum(axis=1, keepdims=True), on_beat


def observations(activation, on_beat, observation_lambda):
    a = activation.astype(float)[:, None]
    return np.where(on_beat, a, (1 - a) / (observation_lambda - 1))


def beats_on(path, on_beat, activation):
    edges = np.flatnonzero(np.diff(np.r_[0, on_beat[path], 0])).reshape(-1, 2)
    return [first + activation[first:last].argmax() for first, last in edges]


def best_of_all_paths(moves, seen):
    paths = [([state], 1.0) for state in range(len(moves))]  # the state before the first frame
    for likelihood in seen:
        paths = [
            ([*path, state], p * moves[path[-1], state] * likelihood[state])
            for path, p in paths
            for state in np.flatnonzero(moves[path[-1]])
        ]
    return max(paths, key=lambda pair: pair[1])[0][1:]


def dense_viterbi(moves, seen):
    with np.errstate(divide="ignore"):
        moves, scores, origins = np.log(moves), np.zeros(len(moves)), []
    for likelihood in np.log(seen):
        options = scores[:, None] + moves
        origins.append(options.argmax(axis=0))
        scores = options.max(axis=0) + likelihood
    path = [scores.argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return path[::-1]


def test_the_best_of_all_paths_is_found_for_any_length(no_rank_promotion):
    options = {"transition_lambda": 2.0, "observation_lambda": 3.0}
    moves, on_beat = full_model([3, 4, 5], *options.values())
    rng = np.random.default_rng(0)
    activations, lengths = rng.uniform(0.02, 0.98, (60, 16)).astype("f"), rng.integers(1, 17, 60)
    decode = partial(dbn_beats, fps=1, min_bpm=12, max_bpm=20, **options)
    found = jax.jit(jax.vmap(decode))(activations, lengths).seconds()
    for activation, length, beats in zip(activations, lengths, found, strict=True):
        path = best_of_all_paths(moves, observations(activation[:length], on_beat, 3))
        assert beats.tolist() == beats_on(path, on_beat, activation)


@pytest.mark.parametrize("seed", range(3))
def test_the_standard_model_matches_a_dense_viterbi(seed):
    activation = np.random.default_rng(seed).beta(0.3, 3, 500).clip(1e-6).astype("f")
    moves, on_beat = full_model(range(15, 31), 100, 16)
    path = dense_viterbi(moves, observations(activation, on_beat, 16))
    found = track_dbn(activation, fps=50, min_bpm=100, max_bpm=200)
    np.testing.assert_allclose(found * 50, beats_on(path, on_beat, activation))


def test_zeros_and_ones_over_an_hour_keep_exact_times():
    activation = np.zeros(360_000)
    activation[7::47] = 1
    np.testing.assert_array_equal(track_dbn(activation), np.arange(7, 360_000, 47) / 100)


@pytest.mark.parametrize("activation", [np.zeros(0), np.zeros(500)])
def test_no_activation_gives_no_beats(activation):
    assert track_dbn(activation).shape == (0,)


@pytest.mark.parametrize(
    ("activation", "options", "cause"),
    [
        (np.zeros((5, 2)), {}, "one dimension"),
        ([0.5, np.nan], {}, "NaN"),
        ([0.5, 2], {}, "from 0 to 1"),
        ([0.5], {"min_bpm": 200, "max_bpm": 100}, "min_bpm <= max_bpm"),
        ([0.5], {"fps": 0}, "two frames"),
    ],
)
def test_bad_input_names_the_cause(activation, options, cause):
    with pytest.raises(JaxbeatError, match=cause):
        track_dbn(activation, **options)
