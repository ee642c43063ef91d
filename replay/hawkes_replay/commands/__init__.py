"""The commands of `hawkes-replay`: `cli` declares their flags, and each file here runs one."""
