"""The keys of the current format. Stored models use them, so a change here needs a new version."""

import numpy as np

from logucb_core import Bandit, Event, Features, Settings
from tests.support import traffic

ROWS, WEIGHTS = "context arm slots shown clicked", "shared levels effects"
SIDE, LANDMARKS = "centre gain squared variance last_used", "sources centre gain slopes offsets shares"
ARRAYS = {
    "arms": "seats counts",
    "layout": "crosses personal",
    "prior": "base",
    "periods": "born clicks expected levels since baseline jumps starts ends impressions",
    "outlook": "rows offsets variances narrowings widths rates expected exposures kept revised",
    "tracker": "delays age_weights times arrivals given",
    "plan": "kept exposures expected",
    "constraints": "bounds support",
    "fold": "slots shown log_odds centre personal_centre scatter personal_scatter",
    **dict.fromkeys(("context", "arm"), SIDE),
    **dict.fromkeys(("context.landmarks", "arm.landmarks"), LANDMARKS),
    **dict.fromkeys(("weights", "fold.tilt", "fold.clicks"), WEIGHTS),
    **dict.fromkeys(("rows", "sample", "constraints.rows"), ROWS),
    "fresh": f"{ROWS} lifts",
}
VALUES = (
    "vocabularies scaled_columns arm_ids max_seats log_multipliers events time shown clicked kappa "
    "landmarks_due renewal mean_lift overall_rate"
)
RECORDS = {
    "progress": "events refitted_at refits",
    "plan": "now later",
    "tracker": "impressions clicks updates standing_jumps changes click_weight square_weight baseline_hazard "
    "arm_hazard clock period_is_open arm_ids delay_room deliveries surges",
    "tally": "impressions clicks next_check last_check room clock",
}


def assert_keys(found, expected):
    assert set(found) == set(expected.split())


def test_the_calibrated_keys():
    bandit, history = Bandit(), traffic.events(6000)
    for start in range(0, len(history), 200):
        bandit.learn(history[start : start + 200])
        if bandit.background_work():
            break
    state = bandit.state()
    assert set(state.arrays) == {f"{prefix}.{key}" for prefix, keys in ARRAYS.items() for key in keys.split()}
    assert_keys(state.values, " ".join([VALUES, *RECORDS]))
    for name, keys in RECORDS.items():
        assert_keys(state.values[name], keys)
    for vocabulary in state.values["vocabularies"]:
        assert_keys(vocabulary, "columns vector_length starved sightings events")
    families = [name for name in state.values["log_multipliers"] if not name.startswith("[")]
    assert_keys(families, "context arm cross level effects")


def test_the_theory_keys():
    bandit = Bandit(Settings(bonus="theory", dimension=2, norm_bound=1, horizon=10))
    bandit.learn([Event(Features(), "a", Features(vector=np.float32([0.1, 0.2])))])
    state = bandit.state()
    assert_keys(state.arrays, "vectors impressions bounds clicked arm_totals centre centre_record")
    assert_keys(state.values, "version problem policy arm_ids breaches awaited")
    assert_keys(state.values["problem"], "dimension norm_bound regularization delta kappa")
