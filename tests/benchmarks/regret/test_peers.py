"""The adapters take short cuts for speed. These check that each is still the library that it names."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.regret.peers import peer_agent
from benchmarks.regret.peers.joining import Joined
from logucb.offline.simulate.worlds import load_world
from logucb_core import Arms, Features
from logucb_core.policies import draw
from logucb_core.simulation import LIST_WORLDS, MOVING_WORLDS, WORLDS, Choices, play


def needs(library):
    return pytest.importorskip(library, reason=f"{library} comes with the benchmarks extra")


class PlainVowpal:
    """The documented way: text to predict, and text to learn, for every round."""

    def __init__(self, settings):
        from vowpalwabbit import Workspace

        from benchmarks.regret.peers import vowpal

        self.text = vowpal
        self.squarecb = "gamma_scale" in settings
        self.workspace = Workspace(vowpal.arguments(**settings))

    def choose(self, offer, rng):
        texts = [self.text.text_lines(request) for request in offer.requests]
        chances = np.array([self.workspace.predict(lines) for lines in texts])
        indices = draw(chances, rng)
        return indices, [(t, i - len(p), p[i]) for t, i, p in zip(texts, indices, chances, strict=True)]

    def update(self, examples, clicks):
        for (lines, line, probability), click in zip(examples, clicks, strict=True):
            lines[line] = f"{self.text.label(click, 1 if self.squarecb else probability)} {lines[line]}"
            self.workspace.learn(lines)


@pytest.mark.parametrize("exploration", [{"epsilon": 0.2}, {"gamma_scale": 30}])
@pytest.mark.parametrize(
    ("name", "interactions"),
    [
        ("catalog", "ua ui"),
        ("dense", ""),
        ("nonlinear", "uui"),
        ("interests", "ui"),
        ("common", "ui"),
        ("advertisers", "ua ui"),
        ("embeddings", "ua"),
    ],
)
def test_vowpal_chooses_as_its_text_interface_does(name, interactions, exploration):
    needs("vowpalwabbit")
    world = replace(load_world(name), rounds=200, batch_size=20, click_rate=0.2)
    settings = {"interactions": interactions, "learning_rate": 0.1, **exploration}
    fast = play(world, peer_agent("vowpalwabbit", settings, world), 0)
    plain = play(world, Joined(PlainVowpal(settings), 0), 0)
    assert fast.chosen.tolist() == plain.chosen.tolist()


@pytest.mark.parametrize("exploration", [{"epsilon": 0.2}, {"gamma_scale": 30}])
@pytest.mark.parametrize("rate", [{"learning_rate": 0.1}, {"learning_rate": 0.01, "power_t": 0}])
@pytest.mark.parametrize("name", ["daily", "news"])
def test_quick_vowpal_chooses_as_its_text_interface_does(name, rate, exploration):
    needs("vowpalwabbit")
    world = replace(MOVING_WORLDS[name], rounds=400, batch_size=20, click_rate=0.2)
    settings = {"interactions": "ui", **rate, **exploration}
    quick = play(world, peer_agent("vowpalwabbit", settings, world), 0)
    assert quick.chosen.tolist() == play(world, Joined(PlainVowpal(settings), 0), 0).chosen.tolist()


@pytest.mark.parametrize("layout", ["crossed", "separate"])
def test_quick_bayesian_chooses_as_the_plain_adapter_does(layout):
    needs("bayesianbandits")
    from benchmarks.regret.peers.bayesian import Bayesian

    world = replace(MOVING_WORLDS["daily"], rounds=2000, batch_size=50, click_rate=0.2)
    settings = {
        "model": "glm",
        "layout": layout,
        "alpha": 1,
        "intercept": 5,
        "deviations": 1,
        "half_life": 500,
    }
    quick = play(world, peer_agent("bayesianbandits", settings, world), 0)
    assert quick.chosen.tolist() == play(world, Joined(Bayesian(world, **settings), 0), 0).chosen.tolist()


@pytest.mark.parametrize("layout", ["crossed", "separate"])
def test_quick_thompson_sampling_learns_stories_that_come_and_go(layout):
    needs("bayesianbandits")
    world = replace(MOVING_WORLDS["news"], rounds=10_000, batch_size=50, click_rate=0.2, days=2)
    settings = {"model": "glm", "layout": layout, "alpha": 3, "intercept": 5, "half_life": 3000}
    assert play(world, peer_agent("bayesianbandits", settings, world), 0).regret() < 0.5


class PlainCcb:
    """Lists in the documented way: text to predict, and text to learn."""

    def __init__(self, settings):
        from vowpalwabbit import Workspace

        from benchmarks.regret.peers import ccb

        self.text, self.squarecb = ccb, "gamma_scale" in settings
        self.workspace = Workspace(f"{ccb.arguments(**settings)} --random_seed 5")

    def choose(self, offer, rng):
        self.texts = [self.text.text_lines(request) for request in offer.requests]
        slots = [self.text.SLOT.format("")] * offer.positions
        self.lists = [[slot[0] for slot in self.workspace.predict(lines + slots)] for lines in self.texts]
        indices = np.array(self.lists)[..., 0].astype(int)
        return Choices(indices, range(indices.size))

    def learn(self, shown, clicked, now):
        for number, (lines, slots) in enumerate(zip(self.texts, self.lists, strict=True)):
            labels = [
                self.text.label(index, placement in clicked, 1 if self.squarecb else chance)
                for placement, (index, chance) in enumerate(slots, number * len(slots))
            ]
            self.workspace.learn(lines + [self.text.SLOT.format(label) for label in labels])


@pytest.mark.parametrize("exploration", [{"epsilon": 0.2}, {"gamma_scale": 10}])
def test_ccb_learns_and_chooses_as_its_text_interface_does(exploration):
    needs("vowpalwabbit")
    world = replace(LIST_WORLDS["lists"], rounds=1500, batch_size=20, click_rate=0.3)
    settings = {"interactions": "ui", "learning_rate": 0.1, **exploration}
    fast = play(world, peer_agent("vowpalwabbit", settings, world, 5), 0)
    assert fast.chosen.tolist() == play(world, PlainCcb(settings), 0).chosen.tolist()
    assert fast.regret(1000) < 0.6


def test_vowpal_is_given_each_tag_as_a_feature():
    needs("vowpalwabbit")
    from benchmarks.regret.peers.vowpal import text_lines

    context = Features(categorical={"likes": ("cars", "golf"), "site": "news"})
    assert text_lines((context, Arms(["a"]))) == ["shared |u likes=cars likes=golf site=news", "|i a"]


def test_vowpal_is_given_the_vectors():
    needs("vowpalwabbit")
    from benchmarks.regret.peers.vowpal import text_lines

    request = next(WORLDS["dense"].batches(0)).offer.requests[0]
    lines = [line.removeprefix("|a").split() for line in text_lines(request)]
    values = [[float(word.removeprefix(f"{i}:")) for i, word in enumerate(line)] for line in lines]
    np.testing.assert_allclose(values, request[1].vectors, atol=5.1e-5)


@pytest.mark.parametrize("model", ["glm", "empirical-bayes"])
def test_bayesian_posterior_is_the_one_that_the_library_samples(model):
    needs("bayesianbandits")
    from scipy.special import logit

    from benchmarks.regret.peers.bayesian import Bayesian

    world = replace(WORLDS["dense"], rounds=600, click_rate=0.2)
    peer = Bayesian(world, model, "attributes", alpha=1.0, intercept=5.0, half_life=500)
    peer._models[0].random_state = 0
    play(world, Joined(peer, 0), 0)
    mean, root = peer._posterior(0, 10)
    rows = np.random.default_rng(0).normal(size=(3, 10)) / 3
    draws = logit(peer._models[0].sample(rows, size=20_000))
    np.testing.assert_allclose(draws.mean(axis=0), rows @ mean, atol=0.02)
    np.testing.assert_allclose(draws.std(axis=0), np.linalg.norm(rows @ root, axis=1), rtol=0.03)


@pytest.mark.parametrize("layout", ["crossed", "separate"])
@pytest.mark.parametrize(
    ("library", "settings"),
    [
        ("mabwiser", {"alpha": 0.4, "l2_lambda": 3}),
        ("bayesianbandits", {"model": "glm", "alpha": 1, "deviations": 1}),
        ("bayesianbandits", {"model": "glm", "alpha": 3}),
    ],
)
def test_peers_learn(library, settings, layout):
    needs(library)
    world = replace(WORLDS["ads"], rounds=6000, click_rate=0.2)
    agent = peer_agent(library, {**settings, "layout": layout, "intercept": 5}, world)
    assert play(world, agent, 0).regret(3000) < 0.5


@pytest.mark.parametrize("wait", [0, 300, 3000])
def test_joining_teaches_each_click_once(wait):
    class Recorder:
        def __init__(self):
            self.labels = []

        def choose(self, offer, rng):
            return np.zeros(len(offer.times), int), range(offer.first, offer.first + len(offer.times))

        def update(self, examples, clicks):
            self.labels += zip(examples, clicks, strict=True)

    recorder = Recorder()
    world = replace(WORLDS["delayed"], rounds=2000, click_rate=0.2, rounds_per_second=0.2, batch_size=20)
    run = play(world, Joined(recorder, wait), 0)
    early = [(number, click) for number, click in recorder.labels if number < 1000]
    assert sorted(number for number, click in early if click) == np.flatnonzero(run.clicked[:1000]).tolist()
    assert {number for number, _ in early} == set(range(1000))
    assert (len(early) == 1000) == (wait == 3000)
