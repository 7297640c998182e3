"""A step of each learning environment against a frame of `run`, on the ideal air, in CPU time."""

import time
from collections.abc import Callable

import numpy as np

import slotpack

FRAMES, SLOTS = 300, 8


def least_s(work: Callable[[], object]) -> float:
    spent_s = []
    for _ in range(3):
        start_s = time.process_time()
        work()
        spent_s.append(time.process_time() - start_s)
    return min(spent_s)


def play(env, action) -> None:
    env.reset(seed=0)
    for _ in range(FRAMES):
        env.step(action)


def compare(links: int) -> None:
    layout = {"kind": "office", "links": links, "target": 0.5}
    scenario = slotpack.load_scenario({"mac": {"slots": SLOTS}, "channel": {"layout": layout}})
    every, power = slotpack.parallel_env(scenario, frames=FRAMES), np.ones(SLOTS, np.float32)
    one = slotpack.link_env(scenario, every.possible_agents[0], frames=FRAMES)

    def frames_of_run_s() -> float:
        times_s: list[float] = []  # from the first frame to the last, so that planning and the verdict do not count
        slotpack.run(
            scenario, backend="ideal", frames=FRAMES + 1, on_frame=lambda *_: times_s.append(time.process_time())
        )
        return times_s[-1] - times_s[0]

    parallel_s = least_s(lambda: play(every, dict.fromkeys(every.possible_agents, power)))
    single_s, run_s = least_s(lambda: play(one, power)), min(frames_of_run_s() for _ in range(3))
    print(f"{links} links: parallel_env {parallel_s / run_s:.2f}, link_env {single_s / run_s:.2f} times a frame of run")


if __name__ == "__main__":
    for count in (2, 12, 50):
        compare(count)
