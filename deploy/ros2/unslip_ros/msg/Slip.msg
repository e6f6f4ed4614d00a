# One slip of one satellite, under the time of the epoch that settled it.
std_msgs/Header header
string run
uint64 seq
int32 week
float64 tow_s

string sat
string outcome  # repaired, flagged or retracted
string reason   # why it ended so
uint64 first_affected_seq
float64 gap_s
string[] raised_by
float64 confidence  # NaN if there was no candidate
SlipSignal[] signals
