"""The service as a player of simulated worlds."""

from dataclasses import replace

import numpy as np
import pytest

from logucb import Client
from logucb.client.agent import ServedAgent
from logucb_core.simulation import LIST_WORLDS, WORLDS, play


@pytest.mark.parametrize(("name", "shape"), [("ads", (400,)), ("lists", (400, 3)), ("bids", (400, 3))])
def test_the_server_counts_every_placement_and_click(shared_server, model, name, shape):
    world = replace({**WORLDS, **LIST_WORLDS}[name], rounds=400, click_rate=0.1)
    with Client(shared_server.address, model=model, timeout=30) as client:
        run = play(world, ServedAgent(client), seed=0)
        learned = client.get_model()
    assert run.chosen.shape == shape
    assert (learned.impressions, learned.clicks) == (run.chosen.size, run.clicked.sum())
    assert learned.clicks > 10
    assert (run.predicted > 0).all()


@pytest.mark.parametrize("positions", [0, 3])
def test_a_model_that_knows_nothing_shows_the_highest_bid_first(shared_server, model, positions):
    offer = replace(next(iter(LIST_WORLDS["bids"].for_seed(0).batches(0))).offer, positions=positions)
    with Client(shared_server.address, model=model, timeout=30) as client:
        choices = ServedAgent(client).choose(offer, np.random.default_rng(0))
    first = np.reshape(choices.indices, (len(offer.times), -1))[:, 0]
    assert (first == offer.values.argmax(axis=1)).mean() > 0.8
