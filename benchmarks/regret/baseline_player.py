"""The other side of `baseline.py`: a program that answers its calls with whichever logucb_core it imports.

It uses only what the first release had. Calls and answers are plain data, on standard input and output.
"""

import pickle
import sys

import numpy as np

from logucb_core import Arms, Bandit, Features, Settings


class Player:
    def __init__(self, settings):
        self._bandit = Bandit(Settings.from_mapping(settings))
        self._impressions = []
        self._arms = {}

    def choose(self, requests, kinds, times, rng_state):
        rng = np.random.default_rng()
        rng.bit_generator.state = rng_state
        requests = [(Features(*context), self._candidates(*arms)) for context, arms in requests]
        decisions = self._bandit.choose_batch([requests[kind] for kind in kinds], rng)
        self._impressions += [d.impression(time) for d, time in zip(decisions, times, strict=True)]
        return [d.index for d in decisions], [d.click_rate for d in decisions], rng.bit_generator.state

    def learn(self, shown, clicked):
        clicks = [self._impressions[number]._replace(shown=False, clicked=True) for number in clicked]
        self._bandit.learn([*(self._impressions[number] for number in shown), *clicks])

    def _candidates(self, ids, named, vectors):
        if named is None and vectors is None:
            return self._arms.setdefault(ids, Arms(ids))
        return Arms(ids, named and [Features(*features) for features in named], vectors)


def main():
    player = None
    while sys.stdin.buffer.peek(1):
        name, *arguments = pickle.load(sys.stdin.buffer)
        if name == "start":
            player, answer = Player(*arguments), sys.modules["logucb_core"].__file__
        else:
            answer = getattr(player, name)(*arguments)
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
