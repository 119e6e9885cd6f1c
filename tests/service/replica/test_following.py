"""Followers and checkpoints against a real store, with no server."""

import asyncio
import functools
import inspect
from dataclasses import replace

import numpy as np
import pytest

from logucb.admin import snapshot_file
from logucb.config import ModelConfig
from logucb.replica.checkpointer import Checkpointer
from logucb.replica.follower import Follower
from logucb.store import entries
from logucb.store.chain import Position
from logucb.store.checkpoint import Checkpoint
from logucb.store.connection import connect
from logucb.store.model_store import ModelStore, Record
from logucb.wire.features import encode_features
from logucb_core import Features, StateError
from logucb_core.vector_lengths import VectorLengths
from tests.fixtures.make import FOLDER

EVENTS, CHECKPOINT, META = ("logucb:v1:{default}:" + name for name in ("events", "checkpoint", "meta"))


def with_followers(test):
    """Run an async test, giving it the store and a way to make followers that have caught up."""

    async def main(store):
        client = connect(store.url, timeout=10)

        async def follow():
            follower = Follower(ModelStore(client, ModelConfig()))
            await follower.catch_up()
            return follower

        try:
            await test(store, follow)
        finally:
            await client.aclose()

    @functools.wraps(test)
    def run(store):
        asyncio.run(main(store))

    run.__signature__ = inspect.signature(main)
    return run


def payload(count=1, arm="a", flags=entries.SHOWN, context=None):
    return entries.VERSION + entries.encode_item(flags, arm, encode_features(Features.of(context))) * count


async def write(follower, data):
    follower.absorb((await follower.store.append(follower.replica.position, data, VectorLengths()))[1])
    await follower.catch_up()


async def impressions(follower):
    await follower.catch_up()
    return follower.replica.bandit.info().impressions


def estimates(follower):
    decision = follower.replica.bandit.choose({"segment": "1"}, ["0", "1", "2"], np.random.default_rng(0))
    return np.array(decision.scores)


@with_followers
async def test_a_checkpoint_and_the_stream_after_it_give_the_live_estimates(store, follow):
    live, rng = await follow(), np.random.default_rng(1)
    for step in range(60):
        flags = entries.SHOWN | (entries.CLICKED if step % 7 == 0 else 0)
        count = 1 if flags & entries.CLICKED else 20
        await write(live, payload(count, str(rng.integers(3)), flags, {"segment": str(rng.integers(2))}))
        if step in (20, 40):
            assert await Checkpointer(live).save()
    assert store.xlen(EVENTS) == 40
    restarted = await follow()
    assert restarted.replica.events < live.replica.events
    np.testing.assert_allclose(estimates(restarted), estimates(live), rtol=1e-7)


@with_followers
async def test_a_long_stream_is_read_in_pages(store, follow):
    writer, reader = await follow(), await follow()
    for _ in range(40):
        await write(writer, payload(1, "x" * 20_000))
    assert 0 < len((await reader.store.read(Position())).entries) < 40
    assert await impressions(reader) == 40
    assert not reader.incidents["reloads"]


@with_followers
async def test_replies_may_overlap_and_come_in_any_order(store, follow):
    writer, reader, replies = await follow(), await follow(), []
    for _ in range(4):
        await write(writer, payload())
        replies.append(await reader.store.read(Position()))
    for index in (1, 0, 3, 2, 3):
        reader.absorb(replies[index])
    assert (reader.replica.events, reader.incidents["reloads"]) == (4, 0)


@with_followers
async def test_a_replica_that_was_trimmed_past_reloads(store, follow):
    writer, paused = await follow(), await follow()
    for _ in range(3):
        await write(writer, payload(5))
        assert await Checkpointer(writer).save()
    assert await impressions(paused) == 15
    assert paused.incidents["reloads"] == 1


@with_followers
async def test_replicas_converge_on_a_store_that_went_back_in_time_and_grew_again(store, follow):
    ahead, idle = await follow(), await follow()
    await write(ahead, payload(10))
    past = {key: store.dump(key) for key in store.keys()}  # noqa: SIM118
    await write(ahead, payload(100))
    assert await impressions(idle) == 110
    for key, value in past.items():
        store.restore(key, 0, value, replace=True)
    assert not await Checkpointer(ahead).save()
    assert await impressions(idle) == 10
    for _ in range(3):
        await write(idle, payload())
    assert await impressions(ahead) == 13


@with_followers
async def test_replicas_converge_on_a_store_that_came_back_empty(store, follow):
    writer, reader = await follow(), await follow()
    await write(writer, payload(10))
    await reader.catch_up()
    store.flushall()
    await write(writer, payload(2))
    assert (await impressions(writer), await impressions(reader)) == (2, 2)


@with_followers
async def test_a_gap_in_the_stream_is_reported_and_passed_alike_by_all(store, follow):
    writer = await follow()
    for count in (1, 2, 4, 8):
        await write(writer, payload(count))
    stream = store.xrange(EVENTS)
    store.xdel(EVENTS, stream[1][0], stream[3][0])
    reader = await follow()
    assert (await impressions(reader), reader.incidents["gaps"]) == (5, 2)
    await write(writer, payload(16))
    assert await impressions(reader) == await impressions(await follow()) == 21


@with_followers
async def test_an_entry_that_cannot_be_learned_is_skipped_and_a_newer_one_is_not(store, follow):
    follower = await follow()
    for data in (payload(context=[1, 2]), payload(context=[1, 2, 3]), payload()[:-1], payload()):
        await write(follower, data)
    assert (await impressions(follower), follower.incidents["skipped_entries"]) == (2, 2)
    with pytest.raises(StateError, match="upgrade logucb"):
        await write(follower, b"\x04")
    assert follower.replica.bandit.info().impressions == 2


@with_followers
async def test_a_checkpoint_that_cannot_be_read_is_neither_loaded_nor_overwritten(store, follow):
    follower = await follow()
    await write(follower, payload())
    assert await Checkpointer(follower).save()
    good = store.get(CHECKPOINT)
    for data, cause in ((good[:-1] + b"?", "corrupt"), (good[:8] + b"\x04" + good[9:], "upgrade")):
        store.set(CHECKPOINT, data)
        await write(follower, payload())
        with pytest.raises(StateError, match=cause):
            await Checkpointer(follower).save()
        with pytest.raises(StateError, match=cause):
            await follow()
        assert store.get(CHECKPOINT) == data
    assert store.xlen(EVENTS) == 3
    store.delete(CHECKPOINT)
    assert await Checkpointer(follower).save()
    assert await impressions(await follow()) == 3


@with_followers
async def test_an_older_checkpoint_does_not_replace_a_newer_one(store, follow):
    ahead, behind = await follow(), await follow()
    await write(behind, payload())
    await write(ahead, payload())
    assert await Checkpointer(ahead).save()
    assert not await Checkpointer(behind).save()
    assert not await behind.store.save_checkpoint(behind.replica.position, b"late", Position(), b"")


async def converted_at_two_positions(store, follow):
    """Followers that began with two checkpoints of an earlier release, as during a rolling upgrade."""
    older = Checkpoint.from_bytes(snapshot_file.read(FOLDER / "models.snapshot").models[0].checkpoint)
    writer, followers = await follow(), []
    for _ in range(2):
        await write(writer, payload(50, "0"))
        store.set(CHECKPOINT, replace(older, position=writer.replica.position).to_bytes())
        store.hset(META, "checkpoint", writer.replica.position.token)
        followers.append(await follow())
    await followers[0].catch_up()
    assert estimates(followers[0]) != pytest.approx(estimates(followers[1]), rel=1e-6)
    return followers


async def saves_until_quiet(followers):
    """How many checkpoints they save before none is due."""
    checkpointers, saves = list(map(Checkpointer, followers)), 0
    for follower, checkpointer in [*zip(followers, checkpointers, strict=True)] * 2:
        await follower.catch_up()
        saves += checkpointer.due() and await checkpointer.save()
    assert not any(checkpointer.due() for checkpointer in checkpointers)
    return saves


@with_followers
async def test_replicas_that_converted_an_older_state_take_the_first_that_one_of_them_saves(store, follow):
    first, second = await converted_at_two_positions(store, follow)
    await write(first, payload(5, "1"))
    own = estimates(first)
    assert await saves_until_quiet([first, second]) == 1
    for follower in (first, second, await follow()):
        assert estimates(follower) == pytest.approx(own, rel=1e-9)


@with_followers
async def test_a_replica_that_has_not_seen_that_save_does_not_overwrite_it(store, follow):
    first, second = await converted_at_two_positions(store, follow)
    await write(first, payload(5, "1"))
    assert await Checkpointer(first).save()
    await write(second, payload(5, "2"))
    assert not await Checkpointer(second).save()
    assert await impressions(first) == await impressions(second)
    assert estimates(first) == pytest.approx(estimates(second), rel=1e-9)


@with_followers
async def test_with_no_traffic_they_convert_the_same_checkpoint(store, follow):
    followers = await converted_at_two_positions(store, follow)
    assert await saves_until_quiet(followers) == 0
    assert estimates(followers[0]) == pytest.approx(estimates(followers[1]), rel=1e-9)


@with_followers
async def test_a_repeated_write_counts_once_even_after_the_scripts_were_flushed(store, follow):
    follower = await follow()
    for _ in range(2):
        result, _ = await follower.store.append(
            Position(), payload(3), VectorLengths(), Record(b"n" * 12, 0, [])
        )
        assert result == {}
        store.script_flush()
    assert await impressions(follower) == 3


@with_followers
async def test_the_first_write_fixes_the_vector_lengths(store, follow):
    first, second = await follow(), await follow()
    await first.store.append(Position(), payload(), VectorLengths(0, 3))
    result, update = await second.store.append(Position(), payload(), VectorLengths(2, 4))
    assert (result, update.lengths, await impressions(second)) == (None, VectorLengths(0, 3), 1)
