"""Channel estimation against the paper's Kronecker form and full-wave results."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import j0
from support import downlink, episode, first_step, fullwave, make, make_vec

import sdenv
from sdenv.channels.process import angle_averaged
from sdenv.phy import estimation
from sdenv.scripts.paper.links import estimation_error_db

# At 0, 10, 20, 30 and 40 dB, from NEC's own patterns
FULLWAVE_DB = {
    ("fca", "known"): [-0.5, -4.2, -12.2, -21.7, -31.5],
    ("blind", "known"): [0.0, -3.0, -5.1, -5.3, -5.2],
    ("fca", "averaged"): [-0.3, -2.7, -10.2, -19.8, -29.7],
    ("blind", "averaged"): [0.3, -2.2, -4.5, -4.7, -4.6],
}


@pytest.mark.parametrize("case", FULLWAVE_DB, ids="-".join)
def test_fullwave_table(case):
    coupling = sdenv.Array(
        8, 0.2, element="dipole", coupling=fullwave("dipoles_m8_d020_patterns.csv")
    ).coupling_matrix()
    measured = [estimation_error_db(coupling, *case, snr_db) for snr_db in range(0, 41, 10)]
    np.testing.assert_allclose(measured, FULLWAVE_DB[case], atol=0.5)


@pytest.mark.parametrize(("pilots", "rank"), [(5, 2), (2, 1), (2, 3), (3, 6)])
def test_equals_the_kronecker_form(pilots, rank):
    rng, users, size, noise = np.random.default_rng(pilots), 5, 4, 0.3

    def normal(*shape):
        return rng.normal(size=(*shape, 2)).view(complex)[..., 0]

    coupling, factor, h, disturbance = (
        normal(size, size),
        normal(users, rank, size),
        normal(users, size),
        normal(size, pilots),
    )
    book = np.fft.fft(np.eye(pilots))
    sent = book[np.arange(users) % pilots]
    y = coupling.T @ h.T @ sent + disturbance
    s, r = (
        np.hstack([np.kron(pilot[:, None], coupling.T) for pilot in sent]),
        block_diag(*(f.T @ f.conj() for f in factor)),
    )
    expected = r @ s.conj().T @ np.linalg.solve(s @ r @ s.conj().T + noise * np.eye(pilots * size), y.T.ravel())

    received = estimation.despread(h[None], coupling.T[None], pilots) + book.conj() @ disturbance.T / pilots
    estimator = estimation.Estimator.build(factor[None], coupling.T[None], pilots, noise / pilots)
    np.testing.assert_allclose(estimator(received).ravel(), expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore:with this coupling matrix")
def test_pilots_arrive_through_the_transpose():
    """With next to no noise the blind estimate is what the ports saw, and the aware one is the channel."""
    coupling = np.eye(4) + 0.5j * np.eye(4, k=1)
    fields = {"elements": 4, "spacing": 0.4, "coupling": coupling, "covariance": "averaged", "pilot_snr_db": 140}
    for csi, seen in (("blind", coupling), ("fca", np.eye(4))):
        env = make(csi=csi, trust_files=True, **fields)
        env.reset(seed=0)
        now = episode(env)
        true, known = (h @ downlink(env).modes.to_elements.mT for h in (now.process.channel, now.csi.channel))
        np.testing.assert_allclose(known, true @ seen, atol=1e-5)


def test_angle_averaged_covariance_is_bessels():
    antenna = downlink(make(subcarriers=1)).antenna
    factor = angle_averaged(antenna)[0] @ antenna.modes.to_elements[0].T
    np.testing.assert_allclose(
        factor.T @ factor.conj(), j0(np.pi / 2 * np.subtract.outer(range(20), range(20))), atol=1e-10
    )


@pytest.mark.parametrize("task", ["Precoding", "Beamforming", "Scheduling"])
def test_policies_see_the_estimate_and_are_paid_by_the_truth(task):
    def mean(**fields):
        return first_step(make_vec(task, 60, "compact", coupling="induced-emf", **fields), "greedy")["se"].mean()

    assert mean(csi="fca", pilot_snr_db=110) == pytest.approx(mean(), rel=1e-3)
    assert mean() > mean(csi="fca") + 1 > max(mean(csi="blind"), mean(csi="fca", pilots=2)) + 2


def test_delayed_csi_is_the_earlier_channel():
    env, met = make(csi_delay=2), []
    env.reset(seed=0)
    for _ in range(4):
        met.append((episode(env).process.channel, episode(env).csi.channel))
        env.step(np.zeros(85))
    np.testing.assert_array_equal([met[2][1], met[3][1]], [met[0][0], met[1][0]])


def test_the_estimator_follows_drifting_angles():
    env = make(csi="fca", pilot_snr_db=60, paths=1, drift_deg_per_s=2000)
    env.reset(seed=0)
    now = episode(env)
    for _ in range(10):
        now.advance()
    assert np.linalg.norm(now.csi.channel - now.process.channel) < 1e-3 * np.linalg.norm(now.process.channel)
