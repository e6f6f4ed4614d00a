# The jump of one signal's phase. The correction is its negative.
string signal
float64 float_cycles
float64 fixed_cycles  # NaN unless it was repaired
