"""Random lives: seeded histories of traffic, faults and driver calls, after which the core must come back."""

from dpdhw.radio.lives.campaign import Campaign, run_lives
from dpdhw.radio.lives.life import Episode, Life, Tdd, draw_life
from dpdhw.radio.lives.living import Outcome, live

__all__ = ["Campaign", "Episode", "Life", "Outcome", "Tdd", "draw_life", "live", "run_lives"]
