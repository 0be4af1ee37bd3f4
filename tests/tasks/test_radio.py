"""A task's view of the simulator gives what the built-in tasks give, and what closed forms do."""

import numpy as np
import pytest
from support import first_step, make, make_vec

import sdenv
from sdenv import baselines


def radio_of(env, seed=0):
    observation, _ = env.reset(seed=seed)
    return env.unwrapped.core.task.radio, observation


@pytest.mark.parametrize("scenario", ["compact", "compact-hardware", "compact-aged", "planar", "measured"])
def test_selecting_precoding_and_sending_is_the_greedy_baseline(scenario):
    env = make(scenario=scenario)
    radio, _ = radio_of(env)
    info = radio.send(radio.precode(radio.select()))
    np.testing.assert_allclose(info["sinr"][0], first_step(env, "greedy", noise_db=0, loading=0)["sinr"], rtol=1e-5)


@pytest.mark.parametrize("scenario", ["compact", "planar"])
def test_the_basis_is_beamformings(scenario):
    env = make_vec("Beamforming", 2, scenario)
    radio, observation = radio_of(env)
    unit = radio.known_channel / np.linalg.norm(radio.known_channel, axis=-1, keepdims=True)
    np.testing.assert_allclose(observation["channel"].view(np.complex64).reshape(unit.shape), unit, atol=1e-6)
    action = baselines.make("rzf", env).predict(observation)[0]
    sent = radio.send(1e200 * action.astype(float).view(complex).reshape(unit.shape))
    np.testing.assert_allclose(sent["se"], env.step(action)[1], rtol=1e-9)


def test_what_is_received_adds_up_to_the_sinr():
    radio, _ = radio_of(make_vec(scenario="compact-hardware", csi_delay=1, weight_bits=8))
    beams = radio.precode(np.ones((3, 8)), "rzf")
    power = np.abs(radio.receive(beams)) ** 2
    signal = np.einsum("nkuu->nku", power)
    info = radio.send(beams, airtime=[1, 0.5, 0])
    np.testing.assert_allclose(info["sinr"], signal / (1 + power.sum(-1) - signal), rtol=1e-6)
    np.testing.assert_allclose(info["se"], np.log2(1 + info["sinr"]).sum(-1).mean(-1) * [1, 0.5, 0])


def test_a_response_has_the_arrays_best_gain():
    radio, _ = radio_of(make(subcarriers=1))
    gains = (np.abs(radio.response([0, 40, 90])) ** 2).sum(-1)[0]
    np.testing.assert_allclose(gains, [sdenv.Scenario().array().max_gain(angle) for angle in (0, 40, 90)])


def test_weights_and_a_given_channel_steer_the_choice():
    radio, _ = radio_of(make_vec(lanes=2))
    weights = np.tile(np.arange(8) > 4, (2, 1))
    served = radio.select(weights, streams=2)
    assert (served.sum(-1).max(), served[..., :5].any()) == (2, False)
    mirrored = radio.known_channel[:, :, ::-1]
    np.testing.assert_array_equal(radio.select(channel=mirrored), radio.select()[..., ::-1])
    flipped = radio.precode(served[..., ::-1], channel=mirrored)
    np.testing.assert_allclose(flipped[:, :, ::-1], radio.precode(served), atol=1e-8)


def test_streams_are_the_seeds_and_their_own():
    (fast, _), (readable, _) = (radio_of(make_vec(backend=name), 4) for name in ("numba", "numpy"))
    readable.random("other").normal(5)
    drawn = fast.random("mine").normal(4000)
    np.testing.assert_array_equal(drawn, readable.random("mine").normal(4000))
    np.testing.assert_array_equal(drawn[1:2], radio_of(make(), 5)[0].random("mine").normal(4000))
    assert abs(np.corrcoef(drawn[0], fast.random("other").normal(4000)[0])[0, 1]) < 0.06
    assert set(fast.random("dice").integers(6, 200).ravel()) == set(range(6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda radio: radio.send(radio.known_channel[0]), r"radio.send got beams of shape \(5, 8, 20\)"),
        (lambda radio: radio.send(np.nan * radio.known_channel), "NaN"),
        (lambda radio: radio.send(radio.known_channel, 1.5), "airtime must be from 0 to 1"),
        (lambda radio: radio.receive(np.ones(20)), "radio.receive got beams of shape"),
        (lambda radio: radio.select(-np.ones((3, 8))), "negative"),
        (lambda radio: radio.precode(np.ones(8)), r"served of shape \(8,\)"),
        (lambda radio: radio.precode(True, "rinps"), "did you mean 'rinsp'"),
        (lambda radio: radio.response(np.nan), "finite"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(radio_of(make_vec())[0])
