# One signal of one satellite. A missing value is NaN.
uint8 CONTINUOUS=0
uint8 REPAIRED=1
uint8 NEW_ARC=2
uint8 PENDING=3   # the phase is withheld, and its arc may yet go on
uint8 NO_PHASE=4

string sat     # RINEX 3 name, such as G07
string signal  # RINEX 3 band and attribute, such as 1C
float64 frequency_hz
float64 pseudorange_m
float64 pseudorange_sigma_m
float64 phase_cycles  # includes correction_cycles
float64 phase_sigma_cycles
float64 correction_cycles
float64 doppler_hz
float64 cn0_dbhz
bool half_cycle_open
uint32 arc  # reset the ambiguity when this changes: the message that said NEW_ARC may have been lost
float64 arc_age_s
uint8 state
float64 detectable_slip_cycles
float64 azimuth_deg
float64 elevation_deg
