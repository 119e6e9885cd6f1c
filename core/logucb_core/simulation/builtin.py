"""The built-in worlds that need no data."""

from collections.abc import Mapping
from dataclasses import replace

from logucb_core.simulation.ads import Ads, Newcomer, Shift
from logucb_core.simulation.advertisers import Advertisers
from logucb_core.simulation.browsing import FirstClick
from logucb_core.simulation.catalog import Catalog
from logucb_core.simulation.dense import Dense
from logucb_core.simulation.disturbances import Calm, Daily, Fraud, Lift, Outage, Riser, Slow
from logucb_core.simulation.embeddings import Embeddings
from logucb_core.simulation.long_tail import Field, LongTail
from logucb_core.simulation.news import News
from logucb_core.simulation.niches import Niches
from logucb_core.simulation.pages import Pages
from logucb_core.simulation.world import World

WORLDS: Mapping[str, World] = {
    world.name: world
    for world in (
        Dense(name="dense", summary="20 fresh unit vectors of 9 features a round"),
        Ads(name="ads", summary="12 ads x 4 segments"),
        Ads(
            name="rare",
            summary="12 ads x 4 segments, seldom clicked",
            click_rate=0.001,
            rounds=400_000,
            batch_size=500,
        ),
        Catalog(
            name="catalog",
            summary="300 ads with attributes that come and go, 20 candidates a round",
            click_rate=0.005,
            batch_size=250,
        ),
        Shift(name="shift", summary="12 ads x 4 segments; the best ad changes half-way", click_rate=0.02),
        Ads(name="delayed", summary="12 ads x 4 segments; clicks come about 5 minutes late", click_delay=300),
        Niches(
            name="nonlinear",
            summary="10 ads, each with a niche of users; not logistic-linear",
            click_rate=0.1,
            rounds=30_000,
            batch_size=100,
        ),
        Newcomer(name="newcomer", summary="12 ads x 4 segments; a better ad arrives half-way"),
    )
}

WIDE_WORLDS: Mapping[str, World] = {
    world.name: world
    for world in (
        LongTail(
            name="sites",
            summary="10 ads x 500 sites, each with a taste of its own",
            fields=(Field("site", 500, skew=0.8, level=0.3, taste=0.8),),
        ),
        LongTail(
            name="interests",
            summary="10 ads; a user has about 4 of 300 interests, as tags",
            fields=(Field("interests", 300, skew=0.8, level=0.1, taste=0.45, draws=4),),
        ),
        LongTail(
            name="fields",
            summary="10 ads; ten long-tailed fields of up to a million values, of which three matter",
            fields=(
                Field("site", 1000, level=0.3, taste=0.6),
                Field("app", 200, level=0.2, taste=0.4),
                Field("device", 3, level=0.2, taste=0.2),
                *(
                    Field(f"other{i}", values, level=0.1)
                    for i, values in enumerate((100, 300, 1000, 3000, 10_000, 100_000, 1_000_000))
                ),
            ),
        ),
        LongTail(
            name="common",
            summary="10 ads; ten long-tailed fields, with most of the signal in their common values",
            fields=tuple(
                Field(f"field{i}", values, skew=1.2, level=0.15, taste=0.3, strong=8)
                for i, values in enumerate((20, 30, 50, 100, 100, 200, 300, 500, 1000, 2000))
            ),
        ),
        Advertisers(name="advertisers", summary="5,000 ads of 400 advertisers, 20 candidates a round"),
        Embeddings(name="embeddings", summary="a user's and 20 items' embeddings, of 64 entries each"),
    )
}

LIST_WORLDS: Mapping[str, World] = {
    world.name: world
    for world in (
        Pages(name="lists", summary="3 positions from 12 ads x 4 segments"),
        Pages(name="lists-50", summary="3 positions from 50 ads x 4 segments", ads=50),
        Pages(name="bids", summary="3 positions from 12 ads whose bids differ sixfold", bid_spread=6),
        Pages(
            name="bids-50", summary="3 positions from 50 ads whose bids differ sixfold", ads=50, bid_spread=6
        ),
        Pages(
            name="cascade",
            summary="3 positions from 12 ads with bids; users stop at their first click",
            bid_spread=6,
            browsing=FirstClick(),
            click_rate=0.1,
        ),
    )
}

_MOVING = (
    Calm(name="calm", summary="10 ads x 4 segments for six days"),
    Daily(name="daily", summary="the click rate swings threefold each day"),
    Lift(name="sale", summary="a one-day sale doubles every ad's rate", factor=2, hours=24),
    Lift(name="halved", summary="every ad's rate halves for good", factor=0.5),
    Outage(name="outage", summary="the clicks of 12 hours are lost"),
    Outage(name="backlog", summary="the clicks of 12 hours come late, in bulk", backlog=True),
    Slow(name="slow", summary="the best ads' clicks take hours, and the others' a minute"),
    Fraud(name="fraud", summary="a poor ad gets false clicks for six hours"),
    Riser(name="riser", summary="a weak ad becomes the best"),
    News(name="news", summary="stories arrive all the time, and fade with age"),
)
_VARIED = (
    replace(world, name=f"{world.name}-varied", summary=f"{world.name}, as each seed draws it", varied=True)
    for world in _MOVING
)
MOVING_WORLDS: Mapping[str, World] = {world.name: world for world in (*_MOVING, *_VARIED)}
