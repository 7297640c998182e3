"""The environments, against their libraries' own checks and the SINR formula."""

import signal
import subprocess
import sys
import threading
import time
from unittest.mock import patch

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import slotpack
from slotpack.testbed.bench import watchdog

SHARED = {"a": [1, 1, 0], "b": [1, 1, 0], "c": [0, 0, 1]}


@pytest.fixture
def scenario(three_links):
    return slotpack.load_scenario(three_links)


@pytest.fixture
def fading(scenario):
    return scenario.changed(channel={"fading": {"rician_k_db": 5, "speed_m_per_s": 1}})


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|not having a spec)")
@pytest.mark.parametrize("backend", ["ideal", pytest.param("sim", marks=pytest.mark.slow)])
def test_the_libraries_own_checks_pass(fading, backend):
    parallel_api_test(slotpack.parallel_env(fading, backend=backend, frames=4), 10)
    parallel_seed_test(lambda: slotpack.parallel_env(fading, backend=backend, frames=4), 10)
    check_env(slotpack.link_env(fading, "c", backend=backend, frames=4))


@pytest.mark.parametrize(("backend", "error_db"), [("ideal", 1e-3), ("sim", 0.6)])
def test_an_agent_sees_its_own_link(scenario, backend, error_db):
    env = slotpack.parallel_env(scenario, backend=backend)
    env.reset()
    seen, rewards, _, _, infos = env.step(SHARED)
    env.close()
    np.testing.assert_allclose(seen["c"], [*10 * np.log10([121, 121, 1]), 0, 0, 1, 0, 0.3, 0, 1], atol=error_db)
    assert seen["c"].base is None
    assert infos["c"]["rate"] == pytest.approx(1 / 3, abs=error_db / 10) and rewards["c"] <= 0.3


@pytest.mark.parametrize(
    ("backend", "changes"),
    [
        ("ideal", {"ideal": {"late_frames": 3}}),
        pytest.param("sim", {"run": {"timing": "streamed"}}, marks=pytest.mark.slow),
    ],
)
def test_feedback_is_as_late_as_it_says(scenario, backend, changes):
    env = slotpack.link_env(scenario.changed(**changes), "c", policy="tdma", backend=backend)
    env.reset()
    steps = [env.step([0, 0, 1]) for _ in range(14)]
    env.close()
    first = next(number for number, step in enumerate(steps) if step[0][5] > 0)
    assert first == steps[first][4]["age_frames"] >= 2


def test_the_other_links_do_not_wait_for_a_restless_agent(scenario):
    env = slotpack.link_env(scenario.changed(ideal={"late_frames": 2}), "c", policy="tdma")
    env.reset()
    seen = [env.step([0, 0, step % 2])[0] for step in range(60)][-1]
    np.testing.assert_allclose(seen[:3], 10 * np.log10([61, 61, 1]), atol=1e-3)


def test_a_seed_repeats_an_episode_whatever_came_before(fading):
    env = slotpack.link_env(fading.changed(link={"c": {"traffic": {"rate": 0.3}, "target": None}}), "c")

    def episode(seed):
        return [env.reset(seed=seed)[0], *(env.step([1, 0, 1])[0] for _ in range(20))]

    first, following = episode(5), episode(None)
    assert not np.array_equal(first, following)
    np.testing.assert_array_equal(episode(6), following)
    np.testing.assert_array_equal(episode(5), first)


def test_a_radio_sends_on_one_link_in_a_slot(scenario):
    env = slotpack.parallel_env(
        scenario.changed(link={"b": {"tx": "t1"}}, channel={"gain_db": {"t2": None, "t1": {"t2": None}}})
    )
    env.reset()
    seen = env.step(SHARED)[0]
    assert (seen["a"][3:6] + seen["b"][3:6]).tolist() == [1, 1, 0]


def test_bad_steps_are_refused_and_cost_nothing(scenario):
    env = slotpack.parallel_env(scenario, frames=1)
    with pytest.raises(slotpack.InputError, match="call reset"):
        env.step(SHARED)
    env.reset()
    for wrong in ([2, 0, 0], [np.nan] * 3, [1], 1, "on", None):
        with pytest.raises(slotpack.InputError, match="action of link 'b'"):
            env.step(SHARED | {"b": wrong})
    with pytest.raises(slotpack.InputError, match="an action for each"):
        env.step({"a": [0, 0, 0]})
    assert env.step(SHARED)[3] == dict.fromkeys("abc", True) and env.agents == []
    with pytest.raises(slotpack.InputError, match="beside an agent"):
        slotpack.link_env(scenario, "a", policy="price-tone")


def sending(servers):
    return {name for name, server in servers.items() if server.device.tx_powered}


@pytest.mark.slow
def test_plutos_are_capped_and_fall_silent_while_the_agent_thinks(scenario, virtual_lab):
    lab, servers = virtual_lab(scenario)
    with pytest.raises(slotpack.InputError, match="power_cap_dbm"):
        slotpack.parallel_env(lab.changed(rf={"max_power_dbm": 0}), backend="pluto")
    handler, on = signal.getsignal(signal.SIGTERM), dict.fromkeys("abc", [1, 1, 1])
    env = slotpack.parallel_env(lab, backend="pluto", frames=2)
    env.reset()
    env.step(on)
    assert sending(servers) == {"t1", "t2", "t3"}
    with patch.object(watchdog, "STALL_S", 0.3):
        deadline_s = time.monotonic() + 30
        while sending(servers):
            assert time.monotonic() < deadline_s
            time.sleep(0.02)
    assert env.step(on)[1]["a"] == pytest.approx(0.36)
    assert not sending(servers) and signal.getsignal(signal.SIGTERM) == handler
    assert "watchdog" not in [thread.name for thread in threading.enumerate()]
    assert env.provenance["simulated"] and env.provenance["radios"]["t1"]["kind"] == "virtual"


@pytest.mark.slow
def test_a_program_that_fails_in_mid_episode_leaves_plutos_silent(scenario, virtual_lab):
    lab, servers = virtual_lab(scenario)
    program = "import slotpack, sys; env = slotpack.link_env(sys.argv[1], 'a', backend='pluto'); env.reset(); "
    program += "env.step([1, 1, 1]); 1 / 0"
    ended = subprocess.run([sys.executable, "-c", program, lab.path], capture_output=True, text=True, timeout=200)
    assert ended.stderr.splitlines()[-1].startswith("ZeroDivisionError")
    assert not sending(servers)


@pytest.mark.parametrize("backend", ["ideal", pytest.param("sim", marks=pytest.mark.slow)])
def test_agents_on_one_radio_take_turns_in_a_slot(write, backend):
    links = ", ".join(f'{{name="{rx}", tx="ap", rx="{rx}", target=1}}' for rx in "ab")
    text = f"link = [{links}]\nmac.slots = 2\nchannel.gain_db = {{ap = {{a = -50, b = -50}}}}"
    env = slotpack.parallel_env(write(text), backend=backend)
    env.reset()
    steps = [env.step({"a": [1, 0], "b": [1, 0]}) for _ in range(4)]
    env.close()
    powers = [[seen[name][2] for name in "ab"] for seen, *_ in steps]
    assert powers == [[0, 1], [1, 0]] * 2
    assert [[rewards[name] > 0 for name in "ab"] for _, rewards, *_ in steps] == powers
