"""The files that users keep: bags, logs, site files, checkpoints and run folders."""
