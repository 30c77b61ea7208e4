"""Every number that tunes warm-up. None of them changes the posterior, only how soon a chain finds it."""

# The phases of warm-up.
SETTLE_SWEEPS = 6  # before the search
SEARCH_SHARE = 0.8  # of warm-up; exact sweeps take the rest

# The greedy search.
TRIAL_SWEEPS = 4  # from a proposal, before it is judged
MOST_STEP_SWEEPS = TRIAL_SWEEPS + 1  # that one step counts as; proposing a split costs about a sweep
PROMISING = 1.5  # the largest ratio of a merge's cost to its saving at which it joins others in one trial
CYCLE_STEPS = 6  # the search's steps take these turns in each cycle, and are merges or splits in the others:
RESCORE_TURN, SWAP_TURNS, REGROUP_TURN = 0, (2, 5), 3

# The first paths, and the proposals of births, merges and splits.
SEED_LENGTHS = range(5, 20)  # of the stretch to which a state is first fitted
STAY_WEIGHT, JUMP_WEIGHT = 0.9, 0.1  # the first transitions keep the state, or else draw it evenly
CUT_JITTER = 0.3  # of an even share, by which a left-to-right start moves each boundary
BIRTH_LENGTHS = range(4, 16)  # of the stretch that a new state is given
COMPARED_ROWS = 4000  # enough to compare states
GRAIN_STEP, GRAIN_JITTER = 0.618, 0.1  # steps of the golden ratio let a few splits try pieces of every length
CLUSTERING_STEPS = 5  # of a split
FIRST_STEP_QUANTILE = 0.9  # a split's first step gives the new state at least the pieces above this

# The regrouping of whole segments.
LEAST_PARAMETERS = 20  # of a state; with fewer, sweeps move segments readily
MOST_SEGMENTS = 100  # that move; the others stay with their states
REGROUP_PASSES = 2  # over the units, in which each goes to its best group

# The score by which sets of states are compared.
STATE_COST = 4.0  # nats; scores are noisy and many splits are tried, so a state must gain by more than chance
MOST_LEARNED = 10  # of a duration law's numbers; the prior, and not a table's size, limits what segments teach
PRIOR_DRAWS, PRIOR_ROWS = 64, 200  # by which a state's special prior is compared with its rows

# The start of a Mixture.
SEEDS_PER_COMPONENT, SPARE_SEEDS = 4, 4  # single sequences that are fitted
SEED_ROWS = 2000  # of each of those
EXCHANGE_ROUNDS = 3  # in which each chosen seed may give way to a better one
QUICK_SWEEPS, K_MEANS_ROUNDS, LEAST_FINAL_SWEEPS = 6, 2, 40

# The start of a model with substates.
WINDOW_ROWS = (12, 40, 130)  # a start is made with each, and the best is kept
WINDOW_JITTER = (0.8, 1.25)
MOST_WINDOWS = 120  # that are clustered; the others join the nearest cluster
MOST_FLAT_STATES = 16  # of the plain chain that is first fitted to all rows
FLAT_SWEEPS, INNER_SWEEPS, NESTED_SWEEPS = 60, 25, 8

# The annealing of a Factorial model.
ANNEALED_SHARE = 0.9  # of warm-up
ROUND_SWEEPS, COLD_SWEEPS = 40, 8  # in a round, and at its end with no noise added
FRESH_ROUNDS = 2  # that start from the prior
FRESH_CHANCE = 0.3  # that a later round does so too, and does not reheat the best draw
LOG10_HEAT = (-1.5, 1)  # the range of the noise that a round begins with, as a share of the data's variance
COOLEST = 1e-3  # the share to which the noise falls before it is taken away


def search_ends(warmup: int) -> float:
    """Return the sweep after which a chain with this much warm-up is taken to be near equilibrium."""
    return max(SEARCH_SHARE * warmup, SETTLE_SWEEPS)
