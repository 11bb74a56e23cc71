"""The random lives' own machinery, and each life that ever failed, cut down."""

from dataclasses import replace

import pytest

from dpdhw.errors import InputError
from dpdhw.radio.lives import Campaign, Episode, Life, Outcome, Tdd, draw_life, live, living, run_lives
from dpdhw.radio.lives.campaign import shortest
from dpdhw.radio.lives.life import CALLS, FAULTS, SHORTEST_EPISODE
from dpdhw.radio.lives.traffic import KINDS
from dpdhw.spec.loader import load_config

RADIO = load_config("radio")
ONCE_FAILED = {
    "a narrow start": [Episode("partial_load", 400_000, 0.4, 3)],
    "a delay absorbed by the taps": [Episode("qpsk", 200_000), Episode("resource_block", 300_000, 0.11)],
    "learning in bypass": [Episode("qpsk", 400_000, 0.1, fault="compressed", call="bypass")],
    "a wrong set before the lock": [
        Episode(
            "quiet", 300_000, 0.19, 13073, "dead", "wrong_coefficients", Tdd(227_000, 178_536, 152_191, True)
        ),
        Episode("scheduled_load", 87_000, 0.42, 7002),
    ],
}


@pytest.mark.parametrize("name", ONCE_FAILED)
def test_the_core_comes_back(name):
    outcome = live(RADIO, Life(0, tuple(ONCE_FAILED[name])))
    assert outcome.problems == () and outcome.samples < 1_500_000


def test_a_core_that_is_not_back_in_time_fails(monkeypatch):
    live(RADIO, Life(0))  # the healthy core has all of its time
    monkeypatch.setattr(living, "PROMISED_CYCLES", 100_000)
    outcome = live(RADIO, Life(0, (Episode("quiet", 200_000, 0.6),)))
    assert {"ACLR did not return", "the output's gain or phase is off"} & set(outcome.problems)


def test_lives_are_seeded_and_draw_everything():
    lives = [draw_life(seed) for seed in range(200)]
    assert lives[7] == draw_life(7) == eval(repr(lives[7]))
    episodes = [episode for life in lives for episode in life.episodes]
    for part, kinds in (("traffic", KINDS), ("fault", FAULTS), ("call", CALLS)):
        assert {getattr(episode, part) for episode in episodes} >= set(kinds)
    assert len({(e.tdd.input_pauses, e.tdd.feedback_pauses) for e in episodes if e.tdd}) == 4


def test_a_failure_is_cut_down_to_what_causes_it():
    def run(life):
        fails = any(episode.fault == "dead" and episode.samples > 100_000 for episode in life.episodes)
        return Outcome(life, 0, 0, 0, 0, ("it broke",) * fails)

    cause = Episode("tones", 16 * SHORTEST_EPISODE, fault="dead")
    failed = run(Life(3, (Episode("idle", 50_000), replace(cause, call="restart", tdd=Tdd(10, 5)))))
    cut = shortest(failed, run)
    assert cut.life == Life(3, (replace(cause, samples=4 * SHORTEST_EPISODE),))
    campaign = Campaign((failed, run(Life(4))), (cut,), 1000)
    assert campaign.problems == [f"it broke after {cut.life!r}"] and campaign.summary().startswith("1 of 2")


def test_a_core_that_makes_no_promise_is_refused():
    with pytest.raises(InputError, match=r"feedback\.track"):
        run_lives(load_config("example"), 1)
