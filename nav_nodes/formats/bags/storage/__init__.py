"""The files that hold a bag's messages, read a block at a time.

The usual readers need a whole file and its index, which a power loss leaves unwritten. These read from the front.
"""
