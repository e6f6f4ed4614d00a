"""Every tuned number of the fused method, with its unit and its evidence.

A walk is a random walk's sigma after one second. A factor multiplies a variance. "Pairs" are the four
rovers with a base, and "injected" is the slips put into fifteen recordings. See
docs/explanation/results.md.
"""

# A phase's noise.
PHASE_SIGMA_M = (
    0.004  # of a strong signal, to start from; each then learns its own. 0.003 to 0.005 do as well
)
KNEE_DBHZ = 42.0  # where the thermal noise equals the rest
LEAST_PHASE_SIGMA_M = 0.003  # a geodetic receiver's multipath, which its epoch-to-epoch noise does not show
NOISE_LASTS_S = 1.0  # multipath on a moving antenna. At 3 s, levels lag and more breaks are hidden
ROBUST_SIGMAS = 2.0  # from here on a residual loses weight. At 1, levels lag likewise

# Learning the variances.
LEARNING_S = 15.0  # about as long as a walker takes to pass a tree
LEAST_GAIN = 0.03  # of one epoch's lesson, so that fast streams settle within their first seconds
MOST_GAIN = 0.07  # so that an estimate at 30 s still rests on some thirty epochs
LASTING_SHARE = 0.3  # of a lasting residual, that counts as noise. At 1, a stuck level never catches up
FAILURE_FACTOR = 3.0  # on the ionosphere's walk, when an arc ends unannounced. 2 to 5 do as well
SHARED_IONOSPHERE = 0.3  # of the satellites' mean factor, as each one's least. A sixth fewer flags in a storm

# How a level moves.
LEVEL_WALK_M = 0.0005  # by itself: antenna patterns and hardware delays
RANGE_WALK_M = 0.001  # a good satellite clock, with a stability of 3e-12 at one second
MOST_WALK_FACTOR = 16.0  # with an orbit: GPS and GLONASS caesium clocks, as learned at standing stations
MOST_GALILEO_WALK_FACTOR = 4.0  # the same for Galileo, whose masers are learned at under 1
LEAST_WALK_FACTOR = 0.25  # what the best clocks are learned at
FIRST_WALK_FACTOR = 2.0  # a satellite is doubted until it is known
RANGE_RATE_SIGMA_M_S = 0.004  # the drift of a broadcast range. 0.01 does as well on the pairs
RATE_WALK_M_S = 0.00003  # of that and of the ionosphere's rate. A third of it does as well on the pairs
IONOSPHERE_WALK_M = 0.0005  # on L1, on a calm day
IONOSPHERE_RATE_SIGMA_M_S = 0.002  # 0.7 TECU a minute
MOVING_M_S = 0.1  # slower than any walker, and faster than a standing antenna's noise
CREEP_M = 0.01  # the walk of a phase that no others can check. 0.02 bridges less
TURN_WALK_CYCLES = 0.02  # the least for the antenna's turn; a walker's is learned at five times that
FIRST_TURN_FACTOR = 10.0  # an antenna is taken to turn until it is seen not to
ACCELERATION_M_S2 = 3.0  # a car's brisk braking. Half of it does as well

# When a phase comes loose.
LOOSE_CYCLES = 0.27  # just over the quarter cycle that one weaker reflection can cause. 0.2 does as well
LOOSE_SIGMAS = 2.5  # it must also be this far out. 1.7 does as well; at 3.3 the town hides too many
OUTLIER_SIGMAS = 4.0  # for a whole satellite: passed by chance once in 16,000 tests
SURE_SIGMAS = 6.0  # for code, and for a slip that is surely caught: real errors have heavy tails
WEAK_TEST_CYCLES = 0.15  # a sigma past which one cycle is not surely caught, and the screens have a say
LEAST_INLIER_SHARE = 0.6  # of the satellites, for a consensus: a third may slip at once
LEAST_REDUNDANCY = 1.5  # satellites to spare; with one, an outlier is seen but cannot be named
NEARLY_ALL = 0.75  # of the spare satellites, as outliers, for every arc to end

# Deciding.
TAIL_DEGREES = 8.0  # of Student's t. 5 to 11 do as well in the town
BEND_SIGMAS = 1.5  # what may be left of a bend, in the phase's own noise. 0.5 to 2.5 do about as well
CALM_ODDS = 100.0  # against a jump of a phase that is only under suspicion. 20 does as well on injected slips
SETTLED_ODDS = 120.0  # that a phase near an integer rests there. 80 to 160 do as well; 30 loses clean slips
UNSETTLED_ODDS = 20.0  # the least of that, once it was seen between integers. 5 only bridges less
SETTLING_S = 0.5  # epochs closer than this are one piece of evidence
BENT_PATIENCE_S = 15.0  # for a phase to settle. 10 s withholds less, and 20 s bridges a little more
AMBIGUOUS_PATIENCE_S = 6.0  # for other signals to return and tell. 4 to 8 s bridge as many
LEARNED_PATIENCE_SHARE = 0.5  # of both, without an orbit. 0.25 withholds less and flags more
HOPELESS_CYCLES = 0.3  # a range's sigma past which waiting cannot help. 0.6 only withholds more
DISTURBED_M = 0.02  # an ionosphere's sigma past which nothing is repaired: a quarter of what (1, 1) needs
RETRACTION_S = 2.0  # a repair that is contradicted this soon is taken back

# Code.
CODE_SIGMA_M = 1.0  # of a strong signal, to start from; each then learns its own
CODE_GAP_S = 3.0  # a gap of this length doubles a code's variance, since its smoothing starts again

# Geometry.
FIX_SIGMA_M = 15.0  # of a pseudorange in a position by code, in a town
WRONG_RANGE_M = 300.0  # one chip of C/A code: more than any multipath
PROOF_S = 1.5  # for which phases must agree with a new orbit; a drift of a cycle a second shows by then
ORBIT_SHARE = 0.7  # of the satellites, for orbits to be used. With a third, learned forecasts outvote them
SHORTEST_ROW_S = 0.55  # of the window, so that it spans half a minute at any rate
OLDEST_ROW_S = 620.0  # for as long as a cubic follows a range rate to millimetres
MOTION_MARGIN = 2.0  # a factor on the antenna's recent moves and turn, as the prior of the next step
DOUBT_SHARE = 0.1  # of a displacement's variance, that a learned range inherits; the clock takes the rest
MISFIT_RATIO = 3.0  # of variances, past which all learned forecasts are widened
MISFIT_LASTS_S = 5.0  # for which one that failed stays wide. Without it, a walk gets twice the flags

# A base station.
BASE_WALK_M = 0.002  # of its view against the rover's, close by. 0.0005 does as well
BASELINE_M = 10_000.0  # at this distance that variance has doubled: the troposphere parts over kilometres
STILL_BASE_M_S = 0.005  # its satellites' median rate. A still F9P gives 0.0015, and under 0.004 in 99 of 100
BASE_RATE_LASTS_S = 2.0  # for which that rate is averaged, against the phases' noise
