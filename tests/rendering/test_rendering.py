import gymnasium as gym
import numpy as np
import pytest

from tests.support.playing import NAMES, Wanderer, episode, make


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_render_changes_as_the_future_is_revealed(name, mode):
    env = make(name, render_mode=mode)
    env.reset(seed=0)
    before = env.render()
    length = min(3, env.unwrapped.lookahead)
    env.step([0, length])
    after = env.render()
    assert not np.array_equal(before, after)
    if mode == "ansi":
        assert f"sees {length} steps" in after
    else:
        assert (after.shape, after.dtype) == ((400, 880, 3), np.uint8)


def test_human_mode_prints_where_there_is_no_display(capsys):
    import matplotlib

    matplotlib.use("agg")
    with make("Tree", render_mode="human") as env:
        episode(env, Wanderer(env), 0)
    assert "step 4/4" in capsys.readouterr().out


@pytest.mark.slow
def test_record_video_writes_a_film(tmp_path):
    pytest.importorskip("moviepy")
    with gym.wrappers.RecordVideo(make("Tree", render_mode="rgb_array"), tmp_path / "film") as env:
        episode(env, Wanderer(env), 0)
    assert next((tmp_path / "film").glob("*.mp4")).stat().st_size > 1000


def test_a_render_says_where_the_last_forecast_missed():
    env, said = make("Routing", render_mode="ansi", protocol="rolling", forecast_error=0.5), set()
    obs, _ = env.reset(seed=0)
    for move in [1, 3] * 7:
        shown = obs["rewards"][0, 0, move], obs["next_states"][0, 0, move]
        obs, reward, *_ = env.step(move)
        said.add(missed := "forecast missed" in env.render())
        assert missed == (shown != (reward, obs["state"]))
    assert said == {True, False}


@pytest.mark.parametrize("error", [0, 0.5])
def test_a_stock_chart_has_the_demand_that_the_stock_met(error):
    settings = {"mean_demand": 3, "protocol": "rolling", "forecast_error": error}
    env = make("Backorders", render_mode="rgb_array", **settings)
    names, stock = env.unwrapped.mdp.state_names, [0]
    env.reset(seed=0)
    for _ in range(6):
        stock.append(int(names[env.step(3)[0]["state"]]))
    demands = env.unwrapped._viewer._view.demands
    assert [demands[step] for step in range(6)] == list(3 - np.diff(stock))
