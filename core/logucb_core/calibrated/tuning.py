"""Every measured constant of the calibrated learner, with what more or less of it would cost.

Changing one changes what is learned from the same events, so all replicas of a model need the same values.
Only those under "Speed" leave results the same, to rounding.
"""

# --- Vocabulary

# Hashed columns for numbers that have none of their own. More: wider rows. Fewer: more collisions.
OVERFLOW_BUCKETS = 16
# A feature's values that get a column at first sight, while this share of the budget is free.
# More values, or a smaller share: ids waste columns. Otherwise: real categories start late.
FIRST_SIGHT_VALUES, FIRST_SIGHT_FREE_SHARE = 16, 0.5
# A later value, or number, needs this many sightings in one window of events.
# More sightings, or a shorter window: more is left to the tail's rougher fit. Otherwise: slower requests.
CATEGORY_SIGHTINGS, NUMBER_SIGHTINGS, SIGHTING_WINDOW = 50, 6, 4096
# The share of events in which a wide feature's values are sighted. More: slower learning. Less: they wait.
SIGHTED_SHARE = 0.2
# Events that a column must be idle before it gives way, and the share of the budget freed at once.
# Longer, or less: new values wait. Shorter, or more: values that return lose their weights.
IDLE_EVENTS, EVICTED_COLUMN_SHARE = 100_000, 1 / 8

# --- Scaling

# Rows that scales and landmarks are measured on. More: slower refits. Fewer: noisy scales.
SAMPLE_ROWS = 512
# Standardised values are clipped here. Higher: one wild number moves the model. Lower: tails are lost.
CLIP = 6.0
# A column keeps its scaling until its centre moves this far, or its gain by this share.
# More: stale scales. Less: folded rows are converted, inexactly, more often.
STEADY_CENTRE, STEADY_GAIN = 0.1, 0.2
# Distinct values that make a number continuous. More: ratings get no curve. Fewer: flags get useless ones.
CONTINUOUS_VALUES = 6
# Numbers that get a square, and the longest vector whose entries do.
# More: columns that cannot all be learned. Fewer: effects that peak are missed.
MAX_SQUARES, SHORT_VECTOR = 8, 8
# About the mean square of a standardised number. Off either way, squares get confused with the intercept.
MEAN_SQUARE = 0.7

# --- Landmarks

# How many for each number, and at most. More: slower requests and learning. Fewer: coarser niches.
LANDMARKS_PER_NUMBER, MAX_LANDMARKS = 6, 48
# Each needs this many distinct rows, and a set cut to under the minimum is dropped.
# More: landmarks come late. Fewer: they fit noise.
ROWS_PER_LANDMARK, MIN_LANDMARKS = 4, 32
# Rounds of k-means. More: slower refits. Fewer: uneven clusters.
KMEANS_ROUNDS = 4
# Hardness of its memberships. Harder: replicas may break ties differently. Softer: clusters merge.
KMEANS_HARDNESS = 100
# Scales the softmax's temperature. More: niches blur. Less: neighbours share nothing.
LANDMARK_SOFTNESS = 1.6
# The share of variance that clusters may leave. More: time is spent on noise. Less: niches are missed.
MAX_UNEXPLAINED = 0.6
# They are placed again when the data has grown this many times. More: stale places. Less: weights restart.
LANDMARK_GROWTH = 2

# --- Interactions and arms

# Crosses for each of `max_columns`. More: slower requests. Fewer: interactions are missed.
CROSSES_PER_COLUMN = 2
# Context columns, besides landmarks, in an arm's block. More: cubic cost. Fewer: interactions are missed.
PER_ARM_COLUMNS = 64
# A value is crossed once it has this share of traffic, or its share of the clicks comes to so many.
# More: rare values' interactions start late. Less: requests pay for columns that teach nothing yet.
COMMON_SHARE, CROSS_CLICKS = 0.02, 20
# Arms with a block, and the matrix cells that blocks share. More: memory. Fewer: arms with only a level.
MAX_BLOCKS, BLOCK_CELLS = 512, 1_500_000
# How much better a column, or busier an arm, must be to displace another.
# More: newcomers wait. Less: places change hands, and each change loses weights.
HELD_COLUMN_ADVANTAGE, HELD_BLOCK_ADVANTAGE = 4, 4
# Half-life of an arm's recent impressions, in events. Longer: idle arms seem busy. Shorter: blocks churn.
RECENT_HALF_LIFE = 100_000
# The share of `max_arms` kept when arms age out. More: they age out often. Less: more is forgotten.
KEPT_ARM_SHARE = 3 / 4

# --- Prior

# A click rate of 1%, or 0.003% to 80% within two standard deviations.
# More variance: wild first estimates. Less: bias at other click rates.
INTERCEPT_MEAN, INTERCEPT_VARIANCE = -4.6, 9.0
# The log-odds variance that each family most likely explains; with no evidence it gets about twice this.
# More: needless exploration. Less: real effects are found late. The names are stored.
FAMILY_VARIANCES = {"context": 0.2, "arm": 0.2, "cross": 0.15, "level": 0.33, "effects": 0.22}
# The variance that the effect of a list's positions most likely gains with each unit of log(1 + position).
# More: a ragged curve where clicks are few. Less: arms are blamed for their positions for longer.
POSITION_VARIANCE = 0.3
# A square's variance against its number's, and all landmarks' against all their numbers'. The same trade.
SQUARE_SHARE, LANDMARK_SHARE = 0.3, 1.2
# Caps how far landmarks that barely vary are scaled up. More: they are muted. Less: their weights blow up.
MIN_LANDMARK_VARIANCE = 0.01
# What is left of an arm's own variance when arms have features, and when those are new in each request.
# More: each arm is explored alone. Less: what its features miss is found late.
DESCRIBED_ARM_SHARES, MIN_IDENTITY = {"level": 0.15, "effects": 0.1}, 0.005
# The variance that a dot product must explain to halve what is expected of vectors' entries and of levels.
# More: needless exploration beside a good two-tower model. Less: what that model misses is found late.
DOT_HALVING_VARIANCE = 0.003
# Standard errors of its weight that are put down to chance. More: late trust. Fewer: so is noise.
DOT_STANDARD_ERRORS = 2
# Repeats of ids, and standard errors beyond chance, needed to judge whether ids name lasting things.
# More: the verdict is late, or real ids are missed. Fewer: positions in a list pass as arms.
IDENTITY_REPEATS, IDENTITY_STANDARD_ERRORS = 32, 3
# The hyperprior's standard deviations on a log-variance, below its centre and above.
# Wider: a variance can collapse, and end the exploration that would correct it. Narrower: it adapts slowly.
FAMILY_SPREAD, GROUP_SPREAD = (0.5, 1.6), (1.0, 1.0)
# The share of an empirical Bayes step that is taken. More: multipliers overshoot together. Less: they lag.
PRIOR_DAMPING = 0.7
# Half-width and points of the grid for that step. More: slower refits. Less: short or coarse steps.
PRIOR_GRID_WIDTH, PRIOR_GRID_POINTS = 3, 13
# Limits on a log-multiplier. Wider: an ill-conditioned Hessian. Narrower: useless features stay on.
LOG_MULTIPLIER_RANGE = -7, 5

# --- Tail

# The variance that each family of entries most likely has in all, and the hyperprior's spread on its log.
# More: noise from features that have no signal. Less: rare values are learned late.
TAIL_VARIANCE, TAIL_SPREAD = 0.07, 1.5
# The grid of log-variances. Wider, or finer: slower refits. Otherwise: variances are cut off, or coarse.
TAIL_LOG_VARIANCE_RANGE, TAIL_GRID_POINTS = (-9, 2.5), 24
# The most events, and the rise in the click rate, before the variances are learned again.
# More: they lag, as when clicks come in bulk. Less: slower refits.
TAIL_PRIOR_EVENTS, TAIL_PRIOR_RISE = 100_000, 1.03
# The values of a context, and of an arm, that the tail reads. More: slower large requests. Fewer: lost tags.
MAX_CONTEXT_TERMS, MAX_ARM_TERMS = 256, 32
# The share of `max_tail_entries` kept when entries give way. More: they do so often. Less: more is forgotten.
KEPT_ENTRY_SHARE = 3 / 4
# Events of a wide model that are learned at once. More: each entry overshoots. Fewer: slower bulk learning.
TAIL_CHUNK_EVENTS = 256
# Limits how far, in logs, the tail reweighs one of the head's rows. More: one row can rule. Less: bias.
MAX_LOG_LIFT = 10

# --- Newton's method and refits

# Steps before a refit fails. More: a hopeless one stalls longer. Fewer: hard ones fail.
MAX_NEWTON_STEPS = 100
# The longest move in log-odds with no line search (safe, as |mu''| <= mu'), and with one.
# Longer: steps overshoot. Shorter: more losses and steps to compute.
SAFE_MOVE, LONGEST_MOVE = 0.5, 4.0
# The move left to a last step, before and after learning the prior. More: error. Less: more steps.
ROUGH_TOLERANCE, FINE_TOLERANCE = 0.3, 0.1
# Standard errors from the MLE that start a refit at once, or soon, and that unchecked clicks may lead to.
# More: served estimates stray. Less: more refits and checks.
URGENT_ERROR, ROUTINE_ERROR, TOLERATED_ERROR = 0.4, 0.2, 0.3
# Half-lives that weights may lag the clock before the same. More: late forgetting. Less: more refits.
URGENT_AGE, ROUTINE_AGE = 1 / 4, 1 / 16
# Growth in the data that starts a routine refit. More: a stale prior and scales. Less: more refits.
REFIT_GROWTH = 0.15
# Fresh rows, as a multiple of `max_rows`, that force one. More: memory. Fewer: refits that requests wait for.
URGENT_ROWS = 2
# Events until a planned refit takes effect, and the age from which refits are planned at all.
# More lag, or an earlier age: staler estimates. Otherwise: requests wait for refits.
REFIT_LAG, REFIT_LAG_FROM = 512, 4096
# Shares of `max_rows` at which folding starts and stops. Higher: more refits. Lower: fewer exact rows.
FOLD_ABOVE, FOLD_DOWN_TO = 3 / 4, 1 / 2
# The longest step in a folded indicator's logit, and the most steps in one move. Longer, or fewer: error.
# Shorter, or more: slower refits.
FOLD_STEP, MAX_FOLD_STEPS = 0.3, 64
# Damps the matching of folded indicators' variances. More: they lag. Less: near copies conflict.
FOLD_RIDGE = 0.01
# The most that one column pulls on the others in a step. More: such conflicts grow. Less: variances lag.
FOLD_STRENGTH = 0.5
# A folded covariance this many times what its mean allows is left alone.
# More: many steps for a column that is no indicator. Less: one that is a little off stops following its mean.
FOLD_EXCESS = 8

# --- Checks between refits

# The most events, and clicks, between checks. More: errors last longer. Fewer: slower learning calls.
MAX_UNCHECKED_EVENTS, MAX_UNCHECKED_CLICKS = 1024, 4
# Clicks assumed when spacing checks. More: a young model is checked needlessly. Fewer: too seldom.
CHECK_PRIOR_CLICKS = 8
# Clicks on an arm after which one more need not force a check. More: more checks. Fewer: missed jumps.
FAMILIAR_CLICKS = 4
# Sampled rows, and clicked rows, that a check judges the error on. More: slower. Fewer: missed errors.
PROBE_ROWS, PROBE_CLICKS = 16, 32

# --- W_t

# The chance that a bound is ever wrong. More: wrong bounds bias the model. Less: bounds never act.
BOUND_RISK = 0.05
# The least room in log-odds. More: bounds never act. Less: they hold back a click rate that drifts.
MIN_BOUND_ROOM = 0.7
# A bound goes when its data is under this share of all. More: bounds go early. Less: stale ones stay.
MIN_BOUND_SUPPORT = 0.25
# The share of `max_constraints` that one refit sets. More: old bounds are crowded out. Less: few rows bound.
RENEWED_BOUND_SHARE = 1 / 4

# --- Radius

# The horizon is the first of these, or the model's clicks over the second if that is more.
# A longer horizon: every arm is tried again more often. Shorter: good arms are given up.
MIN_HORIZON, CLICKS_PER_HORIZON = 11.0, 1500.0
# The least share of the radius. More: large catalogues are over-explored. Less: their choices turn greedy.
MIN_RADIUS_SHARE = 0.2
# Clicks for each arm before untried arms get a wider radius. More: late discoveries. Fewer: wasted trials.
CLICKS_PER_TRIAL = 5
# An overlap p of arms' effects counts as gain * p ** power, times its landmark gain * p if there are any.
# More gain, or less power: the bonus repeats what varied contexts explore anyway. Otherwise: missed niches.
OVERLAP_GAIN, OVERLAP_POWER, OVERLAP_LANDMARK_GAIN = 2, 1.5, 5

# --- Periods

# The clicks, come or missed, that end a period: at least, and as a share of all so far.
# More: changes are noticed late. Fewer: slower learning calls.
MIN_PERIOD_CLICKS, PERIOD_SHARE = 6, 0.03
# A period ends early when its clicks are this many standard errors from the usual. The same trade.
SURPRISE = 2.5
# A period that has lasted this long ends at so many clicks, however old the model is. The same trade.
PERIOD_SECONDS, LONG_PERIOD_CLICKS = 60, 32
# Periods kept. More: quadratic cost. Fewer: arms are compared across more of the baseline's moves.
MAX_PERIODS = 24
# How much, in logs, a sure jump protects a boundary from merging. More: coarse recent periods. Less: blur.
JUMP_MERGE_COST = 3
# Arms that have their own level, age and delays, and how many give way at once.
# More: slower updates. Fewer: more arms are taken to move together.
MAX_TRACKED_ARMS, POOLED_AT_ONCE = 64, 8

# --- Movement

# Jumps expected in a model's life before any is seen: of the baseline, and of each arm.
# More: calm traffic pays for chance runs of luck. Less: the first jump is believed late.
BASELINE_HAZARD, ARM_HAZARD = 0.1, 0.05
# The other arms that are expected to jump when one does.
# More: each jump sets off trials of all arms. Less: an arm that rose as the best one fell is found late.
FELLOW_JUMPS = 0.7
# The shapes of the gamma distributions that a baseline, and a level, is drawn from at a jump.
# More: large jumps are followed slowly. Less: noisy estimates just after one.
BASELINE_SHAPE, JUMP_SHAPE = 0.5, 1.0
# The share of levels that are wild, and their mean against an ordinary one's.
# More: a few lucky clicks make an arm the favourite. Less: false clicks are put down to the baseline.
WILD_SHARE, WILD_FACTOR = 0.003, 20
# The prior chance that the baseline drifts, the rates tried, and the clicks within which the fastest fades.
# More chance, or faster: a noisier baseline in calm traffic. Otherwise: it lags.
DRIFT_CHANCE, DRIFT_RATES, FASTEST_DRIFT = 0.2, 6, 10
# The prior spread of the log-baseline's trend, over the span in which drift discounts clicks by e.
# More: noisier while clicks are few. Less: a daily swing is followed late.
TREND_SD = 0.2
# The log-odds that the baseline needs to claim a fall by a factor of e that could be the arms'.
# More: an outage sets off trials. Less: the fall of the one arm that gets the traffic is never noticed.
FALL_EVIDENCE = 2.5
# An arm is tried again when its chance of having jumped to the top is this, over the root of all clicks.
# More: a weak arm that becomes the best is found late. Less: calm traffic pays for trials.
JUMP_RISK = 0.8
# The change, in logs, that is offered to the other side to explain. More: wrong blame stays. Less: slower.
NOTABLE_CHANGE = 0.15
# The share of an arm's past that must be left for it to be kept whole, and how far, in logs, an exposure
# must be from one to be applied at once. Nearer to no change: slower, and chance wears data away.
# Further: more is left to the offsets, which do not reach an arm's context effects.
NOTABLE_LOSS, NOTABLE_EXPOSURE = 0.6, 0.05
# The clicks, of all arms, that must follow a jump before the arm's past is dropped.
# More: its old context effects linger. Fewer: the start of an outage costs the best arm its past.
SETTLING_CLICKS = 60
# The least that an impression counts for. Under a lower baseline, the bonus shrinks in proportion.
# More: an outage is blamed on what was shown. Less: so is a backlog.
MIN_EXPOSURE = 0.15
# Above this click rate, a factor acts on the odds. More: a rise claims certain clicks. Less: it is missed.
MAX_MOVED_RATE = 0.8
# The ages, in seconds, over which a click rate may change, and the sizes that those changes may have.
# More of either: slower updates. Fewer: a rougher curve.
AGE_SCALES, AGE_SPREADS = tuple(60.0 * 4**i for i in range(9)), (0.01, 0.1, 0.3, 1.0)

# A surge is a rise by this factor, after so many standard errors, in these last seconds. It is only reported.
# More of the first two: false clicks go unreported. Less: so are real successes.
SURGE_FACTOR, SURGE_STANDARD_ERRORS, SURGE_SECONDS = 4, 3, 86_400

# --- Late clicks

# The range of delays that are told apart, as powers of two. Wider: slower updates. Narrower: a rough curve.
DELAY_OCTAVES = -3, 23
# The clicks that the common curve may be worth to one arm. Which of them holds is learned.
DELAY_CONCENTRATIONS = 1, 4, 16, 64, 256, 1024, 4096
# Delays counted for each expected click, and beyond that. More: a backlog passes for slow clicks.
# Fewer: ordinary bursts of clicks count for less.
DELAY_ROOM, SPARE_DELAYS = 2, 16
# The clicks that make a bulk, and the factor on the usual gap after which the next is overdue.
# More clicks, or a smaller factor: click rates sag between bulks. Otherwise: an outage is noticed late.
BULK_CLICKS, OVERDUE_FACTOR = 4, 1.5
# The time in which a backlog comes, as a share of the silence before it. More: a fixed lag passes for one.
# Less: one that drains slowly passes for slow clicks.
DRAIN_SHARE = 1 / 8
# Delays remembered. More: a change in them is followed slowly. Fewer: noisy curves.
KEPT_DELAYS = 20_000

# --- Speed

# Cells, and least rows, handled at once. More: they leave the processor's cache. Fewer: more numpy calls.
SCORE_CELLS, SCORE_MIN_ROWS = 32_000, 200
ACCUMULATE_CELLS, ACCUMULATE_MIN_ROWS = 50_000, 256
# Where a second method becomes the faster: requests for each context column from which a batch is scored
# through unit contexts, and rows in a run from which a product beats `reduceat`. Off either way: slower.
BASIS_REQUESTS, LONG_RUN = 1.5, 64
# The share of the tail's index that may be in use. More: longer probes. Less: memory.
MAX_TABLE_LOAD = 0.3
# Candidates whose encoding is cached. More: memory. Fewer: the same arms are encoded again.
CACHED_CANDIDATES = 8192
# Parts of fresh rows kept before they are joined. More: a checkpoint stalls. Fewer: more copying.
FRESH_PARTS = 256
