# Every signal of one epoch. A phase is continuous for as long as run and its arc stay the same.
std_msgs/Header header  # the stamp is the host's clock when the epoch reached unslip
string run              # new at every start of unslip
uint64 seq              # counts the run's epochs
int32 week              # GPS week; -1 if it is not known
float64 tow_s           # the receiver's time tag on the GPS scale, not rounded
float64 clock_step_s    # the receiver clock's step, or 0
Signal[] signals
