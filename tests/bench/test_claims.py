import pytest

from lookahead_gym import bench


@pytest.fixture(scope="module")
def checks(tmp_path_factory):
    out = tmp_path_factory.mktemp("claims")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lookahead_gym.bench.claims._PLAYED_EPISODES", 5000)
        found = bench.reproduce(out, episodes=1000)
    assert len((out / "claims.csv").read_text(encoding="utf-8").splitlines()) == 1 + len(found)
    return found


@pytest.mark.slow
def test_the_claims_about_planning_and_optimism_hold(checks):
    assert {check.claim for check in checks} == {1, 2, 3, 4}
    assert [check.what for check in checks[:-1] if not check.holds] == []


@pytest.mark.slow
def test_mpc_s_share_is_the_proof_s(checks):
    tree = 1 - (15 / 16) ** 16
    shares = [check.measured for check in checks if check.claim == 2][:6:2]
    assert shares == pytest.approx([(1 - (15 / 16) ** 2) / 0.25, 0.25 / tree, 1.25 * 0.25 / tree])


@pytest.mark.slow
def test_regret_is_still_linear_after_a_thousand_episodes(checks):
    assert checks[-1].measured == pytest.approx(1, abs=0.05)
    assert not checks[-1].holds
