"""Simulated worlds, and a runner that plays agents through them on common random numbers."""

from logucb_core.simulation.agent import BanditAgent
from logucb_core.simulation.builtin import LIST_WORLDS, MOVING_WORLDS, WIDE_WORLDS, WORLDS
from logucb_core.simulation.labelled import Labelled
from logucb_core.simulation.nuisance import NUISANCES, with_nuisance
from logucb_core.simulation.runner import Agent, Choices, Run, play
from logucb_core.simulation.world import Batch, Offer, World

__all__ = [
    "LIST_WORLDS",
    "MOVING_WORLDS",
    "NUISANCES",
    "WIDE_WORLDS",
    "WORLDS",
    "Agent",
    "BanditAgent",
    "Batch",
    "Choices",
    "Labelled",
    "Offer",
    "Run",
    "World",
    "play",
    "with_nuisance",
]
