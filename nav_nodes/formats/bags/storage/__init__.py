"""The files that hold a bag's messages, read a block of about a megabyte at a time.

Replay follows header stamps, so it needs any message on demand, and the order of recording where a clock stepped back.
Each format's module says how much of that its library can do, as measured with rosbags 0.11 and mcap 1.6.
"""
