# A count of something.

string name   # what was counted
uint64 count  # how many
