"""The sizes and thresholds of on-chip acquisition. docs/blocks/acquisition.md explains the method."""

WINDOW = 1024  # sent samples that one search looks for
MAGNITUDE_BITS = 12  # the top bits of I and of Q that the envelope is taken from
RISE_SAMPLES = 2  # a rise is counted against the sample so many before
RISE_SHIFT = 4  # and must exceed a sixteenth, which the ripple of a steady tone's envelope does not
LEAST_RISES = WINDOW // 8
# An ambiguous echo is searched for again in a smoothed envelope, which lacks the beat of two carriers. Each
# stage averages a sample with the one so many before. A slow envelope cannot tell the beats apart.
SMOOTHING, SMOOTH_RISE_SAMPLES, LEAST_SMOOTH_RISES = (1, 2, 3, 4, 5), 8, WINDOW * 5 // 16

# In sixteenths of the sent rises, how many the feedback must share. Unrelated feedback shares under half.
ECHO_SIXTEENTHS, CLEAR_ECHO_SIXTEENTHS = 11, 13
LAGS_PAST_PEAK = 16  # the search ends so far behind a clear echo, and so takes a repeating waveform's first
# An echo is ambiguous if a lag within that reach, beyond a dip below half the rises, comes so near to it.
RIVAL_SIXTEENTHS = 3

SETTLED_VERDICTS = 8  # lock a PA
PATIENCE = 384  # unsettled verdicts that unlock it, or idle ones in a row, amid traffic, that end its turn
PULL_IN_PATIENCE = 768  # leaves time to drop a good set that keeps the PA from settling
SHORT_PATIENCE = 64  # for a PA that has failed, and for the others after one is lost: they have had as long
REASON_VERDICTS = 64  # the last so many name the reason
SILENT_SEARCHES = 256  # find too few rises, though something is sent, before a command gives up
CUT_SEARCH_WEIGHT = 32  # a search without an echo counts as so many, if the end of a burst may have spoilt it
LONGEST_PAUSE = 3 << 21  # samples with nothing sent, after which a command gives up
SUSPECT_LAG = 64  # feedback so many beats behind may have lost samples, and then precedes its cause
SUSPECT_DELAY = 16  # or nearly does, which would leave the delay no room to drift

SILENCE_BITS, SILENT_BEATS = 6, 64  # the input is silent after so many beats below 2^-6 of full scale
PAUSE_CYCLES = 512  # without a beat, after which a stream has paused
LAG_MARGIN = 32  # beats beyond its usual lag, by which feedback that returns from a pause has lost samples
FIRST_LAG_MARGIN = 1024  # the same before any has come, when the lag may yet be the receiver's own
RETURNING_BEATS = 4  # in which that may show: a receiver may have held some through the pause
